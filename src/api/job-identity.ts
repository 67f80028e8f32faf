/** What a certificate that was traded for a token says of its holder. It is a URI among the certificate's names. */
export interface JobIdentity {
  /** Random, so that two jobs with one subject are two clients to each other. */
  id: string;
  subject: string;
  /** The key that it builds at or below. */
  repo?: string;
}

const prefix = 'urn:buildkit-pool:job?';

export const jobUri = ({ id, subject, repo }: JobIdentity): string =>
  prefix + new URLSearchParams({ id, subject, ...(repo && { repo }) }).toString();

/** Nothing for a certificate that is stored. */
export function jobIn(uris: readonly string[]): JobIdentity | undefined {
  const uri = uris.find((each) => each.startsWith(prefix));
  if (!uri) return undefined;
  const fields = new URLSearchParams(uri.slice(prefix.length));
  return { id: fields.get('id') ?? '', subject: fields.get('subject') ?? '', repo: fields.get('repo') ?? undefined };
}
