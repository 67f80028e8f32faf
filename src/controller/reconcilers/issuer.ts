import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { kinds } from '../../kube/kinds.ts';
import { inspectKeyPair, readBundle, type Certificate } from '../../pki/inspect.ts';
import type { KeyPair } from '../../pki/issue.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { controllerOf } from '../decisions/ownership.ts';
import { Blocked, progressing, type Problem } from '../problem.ts';
import { certificateKind, issuedCertificate, issuedSecret } from '../resources/issued-certificate.ts';
import { identityIn } from '../resources/secrets.ts';
import { refIn, type Pass } from './pass.ts';

interface Issued {
  pair: KeyPair;
  /** What a client has to trust in order to accept it. */
  anchors: Certificate[];
}

const patienceMs = 30_000;

/** The routers' certificate from cert-manager. While there is none, the pool signs one itself and goes on serving. */
export async function reconcileIssuer(pass: Pass, pool: Pool, hostnames: string[]): Promise<Issued | undefined> {
  if (!pool.spec.tls.issuerRef) return void (await withdraw(pass, pool));
  const { trust, ...pair } = identityIn(await pass.writer.ensure(kinds.secret, issuedSecret(pool)));
  const inspection = inspectKeyPair(pair);
  const usable = 'certificate' in inspection && pass.now < inspection.certificate.notAfter;
  const complete = usable && hostnames.every((name) => inspection.certificate.dnsNames.includes(name));

  const problem = await request(pass, pool, hostnames, complete);
  if (problem) pass.findings.problems.push(problem);
  if (!usable) return undefined;
  // Some issuers name no CA. The top of the chain will do for a client.
  const anchors = readBundle(trust);
  return { pair, anchors: anchors.length > 0 ? anchors : readBundle(pair.certificate).slice(-1) };
}

async function request(pass: Pass, pool: Pool, hostnames: string[], complete: boolean): Promise<Problem | undefined> {
  const remedy = 'Check that cert-manager is installed, and that the issuer in spec.tls.issuerRef exists and is ready.';
  try {
    const { metadata, status } = await pass.writer.ensure(certificateKind, issuedCertificate(pool, hostnames));
    const ready = status?.conditions?.find(({ type }) => type === 'Ready');
    if (complete && ready?.status !== 'False') return undefined;
    const message = `cert-manager has not issued Certificate ${metadata?.name}: ${ready?.message ?? 'it has no status'}`;
    const since = new Date(ready?.lastTransitionTime ?? metadata?.creationTimestamp ?? pass.now);
    const isLate = pass.now.getTime() - since.getTime() > patienceMs;
    return isLate ? { reason: 'IssuerUnavailable', message: `${message}. ${remedy}` } : progressing(message);
  } catch (error) {
    if (error instanceof Blocked && error.problem.reason !== 'ObjectRejected') return error.problem;
    // Even its webhook being down must not stop the rest of the pool.
    const cause = messageOf(error instanceof Blocked ? error.cause : error);
    return { reason: 'IssuerUnavailable', message: `cannot ask cert-manager for a certificate: ${cause}. ${remedy}` };
  }
}

/** The Secret goes last, as it is what shows that a Certificate may be left. */
async function withdraw({ store, client, writer }: Pass, pool: Pool): Promise<void> {
  const { name, uid } = pool.metadata;
  const secret = store.get(kinds.secret, refIn(pool, names.issuedTls(name)));
  if (!secret || controllerOf(secret)?.uid !== uid) return;
  const certificate = await client.get(certificateKind, refIn(pool, names.router(name)));
  if (certificate && controllerOf(certificate)?.uid === uid) await writer.delete(certificateKind, certificate);
  await writer.delete(kinds.secret, secret);
}
