import type { Client } from '../../api/client.ts';
import { durationMs, durationSchema } from '../../api/duration.ts';
import { requests } from '../../api/names.ts';
import { jobLifetime } from '../../api/oidc.ts';
import type { Pool } from '../../api/pool.ts';
import type { RolloverPhase } from '../../api/pool-status.ts';
import { kinds } from '../../kube/kinds.ts';
import { authoritySecret, nextPhase } from '../decisions/authority.ts';
import { lifetimeOf } from '../decisions/renewal.ts';
import { progressing } from '../problem.ts';
import { noteOn } from '../resources/metadata.ts';
import { caMetadata, type CaName, type StoredAuthority } from './authorities.ts';
import type { Certificates } from './certificates.ts';
import { announce, lookAgainIn, pollRouters, type Pass } from './pass.ts';
import type { Routers } from './routers.ts';

interface Situation {
  certificates: Certificates;
  clients: Client[];
  routers: Routers;
  /** The builders, of any group, that have earlier certificates. */
  outdated: string[];
}

/**
 * What ends each phase. `overlap` is a time, for certificates that nobody can replace. The token CA's begins only when
 * the last router has stopped signing with the old one.
 */
const awaited: Record<CaName, Record<RolloverPhase, 'router' | 'builder' | 'overlap'>> = {
  client: { Announcing: 'router', Reissuing: 'overlap', Switching: 'router' },
  inner: { Announcing: 'router', Reissuing: 'builder', Switching: 'router' },
  token: { Announcing: 'router', Reissuing: 'router', Switching: 'overlap' },
};

/** Moves each rollover on by one phase, once everybody has what this pass wrote for the present one. */
export async function advanceRollovers(pass: Pass, pool: Pool, situation: Situation): Promise<void> {
  const { clientCa, innerCa, tokenCa } = situation.certificates;
  const authorities = [clientCa, innerCa, ...(tokenCa ? [tokenCa] : [])];
  const { status, problems } = pass.findings;
  const rows = [];
  for (const authority of authorities) {
    const { ca, rollover } = authority;
    if (!rollover) continue;
    const { phase, since } = rollover;
    const who = awaited[ca][phase];
    const isOverlap = who === 'overlap';
    const wait = isOverlap ? overlapLeft(pass, pool, { ca, since }, situation) : podsLeft(pass, who, situation);
    if (!wait) await advance(pass, pool, authority);
    const message = wait ?? 'moving on';
    rows.push({ ca, phase, message });
    // The overlap may last months, and all is well meanwhile.
    if (!isOverlap || !wait) problems.push(progressing(`replacing the ${ca} CA: ${message}`));
  }
  status.rollovers = rows.length > 0 ? rows : undefined;
  if (authorities.every(({ rotation }) => rotation === clientCa.rotation)) status.lastRotation = clientCa.rotation;
}

function podsLeft(pass: Pass, role: 'builder' | 'router', { routers, outdated }: Situation): string | undefined {
  pollRouters(pass);
  const [name] = role === 'router' ? routers.unconfirmed : outdated;
  return name && `waiting for ${role} ${name} to load its new certificates`;
}

/** Nobody knows where clients' certificates were copied to, so by default the old CA stays until they have all expired. */
function overlapLeft(
  pass: Pass,
  pool: Pool,
  { ca, since }: { ca: CaName; since: Date },
  { clients }: Situation,
): string | undefined {
  const asked = durationSchema.optional().safeParse(noteOn(pool, requests.caOverlap));
  if (asked.error) return `waiting for a valid ${requests.caOverlap} annotation, such as 24h`;
  const longest = Math.max(lifetimeOf(pool), ...clients.map((client) => lifetimeOf(pool, client)));
  const wanted = asked.data ? durationMs(asked.data) : undefined;
  const overlapMs = ca === 'token' ? Math.min(wanted ?? Infinity, durationMs(jobLifetime)) : (wanted ?? longest);
  const end = new Date(since.getTime() + overlapMs);
  if (pass.now >= end) return undefined;
  lookAgainIn(pass, end.getTime() - pass.now.getTime());
  const what =
    ca === 'token' ? "jobs' certificates from the old one" : "clients' Secrets are new; copies of the old ones";
  return `${what} work until ${end.toISOString()}`;
}

async function advance(pass: Pass, pool: Pool, authority: StoredAuthority): Promise<void> {
  const { ca, secret } = authority;
  const next = nextPhase(authority, pass.now);
  await pass.writer.replace(kinds.secret, authoritySecret(caMetadata(pool, ca), next), secret);
  if (next.rollover) return;
  await announce(pass, pool, { type: 'Normal', reason: 'RolloverFinished', message: `dropped the old ${ca} CA` });
}
