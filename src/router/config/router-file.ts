/** What a standalone router's file tells the router. */
import { inheritedCache } from '../../api/cache.ts';
import { durationMs } from '../../api/duration.ts';
import { mainGroup } from '../../api/group.ts';
import type { DaemonSpec, GroupConfig, RouterConfig } from '../../api/router-config.ts';
import { parseBuilderAddress, type RouterFile } from '../../api/router-file.ts';
import { clientsOfFile } from './clients.ts';

/** Gives the path of a name that is relative to the file. */
export type Beside = (name: string) => string;

/** `issuerCas` has the text of each file that an `oidc.ca` names. */
export function configOf(file: RouterFile, beside: Beside, issuerCas: Record<string, string>): RouterConfig {
  const { hostnames, routing } = file;
  return {
    hostnames,
    routing,
    groups: groupsOf(file, beside),
    drainTimeoutMs: durationMs(file.drainTimeout),
    ...clientsOfFile(file, issuerCas),
  };
}

/** One that has no builders counts as not being there, or builds would wait for it. */
function groupsOf({ groups, builders, cache }: RouterFile, beside: Beside): GroupConfig[] {
  const main = { name: mainGroup, trust: 'Trusted', warmFromTrusted: false } as const;
  return [main, ...groups].flatMap((group) => {
    const own = builders.filter(({ group: its = mainGroup }) => its === group.name);
    const members = own.map(({ name, maxBuilds = Infinity }) => ({ name, maxBuilds, asleep: false }));
    const daemons = own.map((builder) => daemonOf(builder, beside));
    return own.length > 0 ? { ...group, cache: inheritedCache(cache, group), members, daemons } : [];
  });
}

function daemonOf({ name, address: url }: RouterFile['builders'][number], beside: Beside): DaemonSpec {
  const address = parseBuilderAddress(url);
  return {
    name,
    uid: url,
    ready: true,
    draining: false,
    address: 'path' in address ? { path: beside(address.path) } : { ...address, serverName: address.host },
  };
}

type Membership = Pick<GroupConfig, 'trust' | 'daemons'>;

/** A daemon's disk holds what its builds have left, and they may still be running. `present` has those that leave too. */
export function requireSameTrust(present: Membership[], next: Membership[]): void {
  const trusts = new Map(present.flatMap(({ trust, daemons }) => daemons.map(({ uid }) => [uid, trust])));
  for (const { trust, daemons } of next) {
    const changed = daemons.find(({ uid }) => (trusts.get(uid) ?? trust) !== trust);
    if (!changed) continue;
    throw new Error(
      `builder ${changed.name} would go from ${trusts.get(changed.uid)} to ${trust} with all that is on its disk. Drop it from the file, wait until the log says that it is no longer needed, delete its root directory, and then add it again.`,
    );
  }
}
