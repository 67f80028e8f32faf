/** What a pool and a standalone router's file both say of a group: a set of like builders. */
import { z } from 'zod';
import { isSameStore, type RemoteCache } from './cache.ts';
import type { Fault } from './faults.ts';
import { admission, dnsLabel } from './schema.ts';

/** The group that the top-level fields describe. */
export const mainGroup = 'main';

export const maxGroups = 16;

/** For records, labels and messages. What belongs to the main group names no group, as in a pool that has no other. */
export const unlessMain = (group: string): string | undefined => (group === mainGroup ? undefined : group);

export const trustSchema = z.enum(['Trusted', 'Untrusted']);
export type Trust = z.output<typeof trustSchema>;

export interface GroupIdentity {
  name: string;
  trust: Trust;
}

/** A group whose trust has changed is another group, and takes over nothing from its namesake. */
export const idOfGroup = ({ name, trust }: GroupIdentity): string => (trust === 'Trusted' ? name : `${name}.untrusted`);

const reserved = `may not be ${mainGroup}, which is the group of the top-level fields`;
const notUntrusted = 'is only for a group with trust: Untrusted';

export const groupFields = {
  name: dnsLabel
    .refine((name) => name !== mainGroup, reserved)
    .meta(admission({ rule: `self != '${mainGroup}'`, message: reserved }))
    .describe("Goes into its builders' names. With the pool's name, it may have 43 characters."),
  trust: trustSchema.default('Trusted').describe('Only clients of this trust build here.'),
  warmFromTrusted: z
    .boolean()
    .default(false)
    .describe('Lets an untrusted group start from what trusted builds have cached, and so read all of that.'),
};

export const groupRules = admission({
  rule: "!self.warmFromTrusted || self.trust == 'Untrusted'",
  fieldPath: '.warmFromTrusted',
  message: notUntrusted,
});

/** What a group can reach a remote cache with. */
interface Access {
  cache?: { remote?: RemoteCache & { credentialsSecret?: string } };
  builder?: { serviceAccountName?: string };
}

type Listed = z.output<z.ZodObject<typeof groupFields>> & Access;

const both = (a: string | undefined, b: string | undefined): boolean => a !== undefined && a === b;

/** Each would let an untrusted build write what a trusted one reads. */
const sharedWithTrusted: [field: string[], isShared: (untrusted: Access, trusted: Access) => boolean][] = [
  [['cache', 'remote'], (a, b) => isSameStore(a.cache?.remote, b.cache?.remote)],
  [
    ['cache', 'remote', 'credentialsSecret'],
    (a, b) => both(a.cache?.remote?.credentialsSecret, b.cache?.remote?.credentialsSecret),
  ],
  [['builder', 'serviceAccountName'], (a, b) => both(a.builder?.serviceAccountName, b.builder?.serviceAccountName)],
];

export function faultsOfGroups({ groups = [], ...main }: Access & { groups?: Listed[] }): Fault[] {
  const trusted = [main, ...groups.filter(({ trust }) => trust === 'Trusted')];
  return groups.flatMap((group, index) => {
    const fault = (field: string[], what: string): Fault[] => [{ field: ['groups', index, ...field], what }];
    const first = groups.findIndex(({ name }) => name === group.name);
    if (first < index) return fault(['name'], `is also that of groups.${first}. Each group needs its own`);
    if (group.trust === 'Trusted') return group.warmFromTrusted ? fault(['warmFromTrusted'], notUntrusted) : [];
    return sharedWithTrusted
      .filter(([, isShared]) => trusted.some((other) => isShared(group, other)))
      .flatMap(([field]) =>
        fault(
          field,
          "is also a trusted group's, whose cache untrusted builds could then write. Give this group its own",
        ),
      );
  });
}
