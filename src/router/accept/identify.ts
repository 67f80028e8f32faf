import type { TLSSocket } from 'node:tls';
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

const remedy = "Use the ca.crt, tls.crt and tls.key that are in this pool's client Secret now.";

export const expired = ({ name, expiresAt }: Client): Refusal =>
  new Refusal(
    'expired',
    `the certificate of ${quote(name)} expired at ${new Date(expiresAt).toISOString()}. ${remedy}`,
  );

export const revoked = ({ name }: Client): Refusal =>
  new Refusal('revoked', `the certificate of ${quote(name)} is revoked: its BuildkitClient is gone. ${remedy}`);

/** The client's name is only a claim when there is a refusal. */
export function identify(socket: TLSSocket, now: number): { client: Client; refusal?: Refusal } {
  // Not getPeerCertificate(), which works out fingerprints and much else for each connection.
  const certificate = socket.getPeerX509Certificate();
  const { subject = '', subjectAltName = '', validTo = '' } = certificate ?? {};
  const client: Client = {
    name: commonName(subject).slice(0, 256),
    // Node writes a name that holds a comma as a JSON string, so none can pass for two.
    uris: subjectAltName.split(', ').flatMap((name) => (name.startsWith('URI:') ? [name.slice(4)] : [])),
    serverName: (socket as TLSSocket & { servername?: string | false }).servername || undefined,
    expiresAt: Date.parse(validTo),
  };
  // Go sends no certificate at all when it has none from a CA that we ask for.
  if (!certificate) {
    return {
      client,
      refusal: new Refusal('no-certificate', `no certificate from this pool's CA was shown. ${remedy}`),
    };
  }
  // A resumed session is not verified again.
  if (client.expiresAt <= now) return { client, refusal: expired(client) };
  if (socket.authorized) return { client };
  const why = String(socket.authorizationError);
  return {
    client,
    refusal: new Refusal('untrusted', `the certificate of ${quote(client.name)} is not trusted (${why}). ${remedy}`),
  };
}

const quote = (name: string): string => JSON.stringify(name);

/** Node puts each attribute on a line, with a backslash before punctuation, and control characters in hex. */
const commonName = (subject: string): string => /^CN=(.*)$/m.exec(subject)?.[1]?.replace(/\\([^\dA-F])/g, '$1') ?? '';
