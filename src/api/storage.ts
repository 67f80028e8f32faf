/** Where builders keep their state. */
import { z } from 'zod';
import type { Fault } from './faults.ts';
import type { resourcesSchema } from './pod.ts';
import { dnsName } from './schema.ts';
import { sizeBytes, sizeSchema } from './size.ts';

export const storageSchema = z.strictObject({
  type: z
    .enum(['Volume', 'Ephemeral'])
    .default('Volume')
    .describe("`Volume`: a claim for each builder. `Ephemeral`: the node's own disk, gone with the pod."),
  size: sizeSchema
    .default('50Gi')
    .describe(
      "The size of each builder's volume, which may grow but not shrink. With `Ephemeral`, what it requests of its node's disk.",
    ),
  storageClassName: dnsName
    .optional()
    .describe("The class of new volumes. Default: the cluster's. Ignored with `Ephemeral`."),
  whenDeleted: z
    .enum(['Retain', 'Delete'])
    .default('Retain')
    .describe(
      'What becomes of the volumes when the pool is deleted. Scaling in and a change of `type` always keep them.',
    ),
});

/** The name of a node's own disk among a container's resources. */
export const nodeDisk = 'ephemeral-storage';

interface Sized {
  storage?: Partial<z.output<typeof storageSchema>>;
  builder?: { resources?: z.output<typeof resourcesSchema> };
}

/** A limit that was meant for a builder's logs counts its whole cache once that is on the node's disk. */
export function faultsOfStorage({ groups = [], ...main }: Sized & { groups?: Sized[] }): Fault[] {
  const faultsOf = (group: Sized, path: PropertyKey[]): Fault[] => {
    const { type, size = '0' } = { ...main.storage, ...group.storage };
    const limit = (group.builder?.resources ?? main.builder?.resources)?.limits?.[nodeDisk];
    const isTooLow = type === 'Ephemeral' && limit !== undefined && sizeBytes(String(limit)) <= sizeBytes(size);
    if (!isTooLow) return [];
    const what = `would have the kubelet evict a builder with its builds at ${limit} of ${nodeDisk}, and its cache alone may take ${size}. Give it builder.resources without that limit, or with one well above storage.size`;
    const field = group.builder?.resources ? ['builder', 'resources', 'limits', nodeDisk] : [];
    return [{ field: [...path, ...field], what }];
  };
  return [...faultsOf(main, []), ...groups.flatMap((group, index) => faultsOf(group, ['groups', index]))];
}
