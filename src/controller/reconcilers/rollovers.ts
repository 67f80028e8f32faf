import type { Client } from '../../api/client.ts';
import { durationMs, durationSchema } from '../../api/duration.ts';
import { requests } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { kinds } from '../../kube/kinds.ts';
import { authoritySecret, nextPhase } from '../decisions/authority.ts';
import { lifetimeOf } from '../decisions/renewal.ts';
import { progressing } from '../problem.ts';
import { noteOn } from '../resources/metadata.ts';
import { caMetadata, type StoredAuthority } from './authorities.ts';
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

/** Moves each rollover on by one phase, once everybody has what this pass wrote for the present one. */
export async function advanceRollovers(pass: Pass, pool: Pool, situation: Situation): Promise<void> {
  const { clientCa, innerCa } = situation.certificates;
  const { status, problems } = pass.findings;
  const rows = [];
  for (const authority of [clientCa, innerCa]) {
    const { ca, rollover } = authority;
    if (!rollover) continue;
    const { phase, since } = rollover;
    const isOverlap = phase === 'Reissuing' && ca === 'client';
    const wait = isOverlap
      ? overlapLeft(pass, pool, situation.clients, since)
      : podsLeft(pass, phase === 'Reissuing' ? 'builder' : 'router', situation);
    if (!wait) await advance(pass, pool, authority);
    const message = wait ?? 'moving on';
    rows.push({ ca, phase, message });
    // The overlap may last months, and all is well meanwhile.
    if (!isOverlap || !wait) problems.push(progressing(`replacing the ${ca} CA: ${message}`));
  }
  status.rollovers = rows.length > 0 ? rows : undefined;
  if (clientCa.rotation === innerCa.rotation) status.lastRotation = clientCa.rotation;
}

function podsLeft(pass: Pass, role: 'builder' | 'router', { routers, outdated }: Situation): string | undefined {
  pollRouters(pass);
  const [name] = role === 'router' ? routers.unconfirmed : outdated;
  return name && `waiting for ${role} ${name} to load its new certificates`;
}

/** Nobody knows where clients' certificates were copied to, so by default the old CA stays until they have all expired. */
function overlapLeft(pass: Pass, pool: Pool, clients: Client[], since: Date): string | undefined {
  const asked = durationSchema.optional().safeParse(noteOn(pool, requests.caOverlap));
  if (asked.error) return `waiting for a valid ${requests.caOverlap} annotation, such as 24h`;
  const longest = Math.max(lifetimeOf(pool), ...clients.map((client) => lifetimeOf(pool, client)));
  const end = new Date(since.getTime() + (asked.data ? durationMs(asked.data) : longest));
  if (pass.now >= end) return undefined;
  lookAgainIn(pass, end.getTime() - pass.now.getTime());
  return `clients' Secrets are new; copies of the old ones work until ${end.toISOString()}`;
}

async function advance(pass: Pass, pool: Pool, authority: StoredAuthority): Promise<void> {
  const { ca, secret } = authority;
  const next = nextPhase(authority, pass.now);
  await pass.writer.replace(kinds.secret, authoritySecret(caMetadata(pool, ca), next), secret);
  if (next.rollover) return;
  await announce(pass, pool, { type: 'Normal', reason: 'RolloverFinished', message: `dropped the old ${ca} CA` });
}
