import type { TLSSocket } from 'node:tls';
import { jobIn } from '../../api/job-identity.ts';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import type { Client } from '../../api/router-config.ts';

export const refusalReasons = [
  'no-certificate',
  'untrusted',
  'expired',
  'revoked',
  'connections',
  'handshake',
] as const;
export type RefusalReason = (typeof refusalReasons)[number];

/** Why a client is turned away. */
export class Refusal extends GrpcError {
  readonly reason: RefusalReason;

  constructor(reason: RefusalReason, message: string) {
    super(reason === 'connections' ? Code.resourceExhausted : Code.unauthenticated, message);
    this.reason = reason;
  }
}

function refuse(reason: RefusalReason, { job }: Client, what: string): Refusal {
  const remedy = job
    ? 'Trade a token for a new one, as `bkpool login` does.'
    : "Use the ca.crt, tls.crt and tls.key that are in this pool's client Secret now.";
  return new Refusal(reason, `${what}. ${remedy}`);
}

export const expired = (client: Client): Refusal =>
  refuse('expired', client, `${certificateOf(client)} expired at ${new Date(client.expiresAt).toISOString()}`);

export const revoked = (client: Client): Refusal =>
  refuse('revoked', client, `${certificateOf(client)} is revoked: its client is gone, or is no longer admitted`);

/** The client's name is only a claim when there is a refusal. */
export function identify(socket: TLSSocket, now: number): { client: Client; refusal?: Refusal } {
  // Not getPeerCertificate(), which works out fingerprints and much else for each connection.
  const certificate = socket.getPeerX509Certificate();
  const { subject = '', subjectAltName = '', validTo = '' } = certificate ?? {};
  // Node writes a name that holds a comma as a JSON string, so none can pass for two.
  const uris = subjectAltName.split(', ').flatMap((name) => (name.startsWith('URI:') ? [name.slice(4)] : []));
  const client: Client = {
    name: commonName(subject).slice(0, 256),
    uris,
    job: jobIn(uris),
    serverName: (socket as TLSSocket & { servername?: string | false }).servername || undefined,
    expiresAt: Date.parse(validTo),
  };
  // Go sends no certificate at all when it has none from a CA that we ask for.
  if (!certificate)
    return { client, refusal: refuse('no-certificate', client, "no certificate from this pool's CA was shown") };
  // A resumed session is not verified again.
  if (client.expiresAt <= now) return { client, refusal: expired(client) };
  if (socket.authorized) return { client };
  const why = String(socket.authorizationError);
  return { client, refusal: refuse('untrusted', client, `${certificateOf(client)} is not trusted (${why})`) };
}

const certificateOf = ({ name }: Client): string => `the certificate of ${JSON.stringify(name)}`;

/** Node puts each attribute on a line, with a backslash before punctuation, and control characters in hex. */
const commonName = (subject: string): string => /^CN=(.*)$/m.exec(subject)?.[1]?.replace(/\\([^\dA-F])/g, '$1') ?? '';
