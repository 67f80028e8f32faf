/** Which group a build goes to. The client's trust picks those that it may use, and its platform picks among them. */
import type { GroupIdentity, Trust } from '../../api/group.ts';
import type { GroupConfig } from '../../api/router-config.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { RouteBook } from '../routes/route-book.ts';
import type { Dispatcher } from './dispatcher.ts';
import type { Reservations } from './reservations.ts';

/** Like builders, with homes and a queue of their own. Nothing that is placed in one group can land in another. */
export interface BuilderGroup extends GroupIdentity {
  readonly config: GroupConfig;
  /** Absent while nothing tells. */
  readonly architecture: string | undefined;
  readonly fleet: Fleet;
  readonly routes: RouteBook;
  readonly reservations: Reservations;
  readonly dispatcher: Dispatcher;
}

type Candidate = Pick<BuilderGroup, 'trust' | 'architecture'> & {
  config: Pick<GroupConfig, 'leaving' | 'warmFromTrusted'>;
};

/** The 32-bit architecture that a processor runs without emulation. */
const narrowOf: Record<string, string | undefined> = { amd64: '386', arm64: 'arm' };

/** Those that take new builds of this trust. */
export const openTo = <Group extends Candidate>(trust: Trust, groups: Group[]): Group[] =>
  groups.filter((group) => group.trust === trust && !group.config.leaving);

/** The first group takes whatever no one group runs natively: no platform, several, or one that must be emulated. */
export function chooseGroup<Group extends Candidate>([wanted, another]: string[], open: Group[]): Group | undefined {
  const candidates = wanted && !another ? open : [];
  return (
    candidates.find(({ architecture }) => architecture === wanted) ??
    candidates.find(({ architecture = '' }) => narrowOf[architecture] === wanted) ??
    open[0]
  );
}

/** The trusted group whose caches an untrusted one starts from, if it may. */
export function warmerOf<Group extends Candidate>(group: Candidate, groups: Group[]): Group | undefined {
  if (group.trust === 'Trusted' || !group.config.warmFromTrusted || !group.architecture) return undefined;
  return openTo('Trusted', groups).find(({ architecture }) => architecture === group.architecture);
}

export const warmedBy = <Group extends Candidate>(trusted: Candidate, groups: Group[]): Group[] =>
  openTo('Untrusted', groups).filter((group) => warmerOf(group, groups) === trusted);
