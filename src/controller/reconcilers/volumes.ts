import type { V1StatefulSet } from '@kubernetes/client-node';
import { names, ordinalOf } from '../../api/names.ts';
import { sizeBytes } from '../../api/size.ts';
import { kinds, refOf } from '../../kube/kinds.ts';
import { capacityOf, claimsToGrow, growthOf, volumeSizeOf } from '../decisions/volumes.ts';
import { hasClaims } from '../group.ts';
import { noteOn, notes } from '../resources/metadata.ts';
import { volumeOf } from '../resources/security-modes.ts';
import { isRefusal } from '../writer.ts';
import { claimsOfGroup, type GroupPass } from './group-pass.ts';
import { announce, refIn } from './pass.ts';

interface Volumes {
  /** For the set's claim template. */
  volumeSize: string;
  /** The bytes that garbage collection may count on. */
  capacity: number;
}

/** Asks for larger volumes where the spec has grown, and tells how far they have got. */
export async function growVolumes(pass: GroupPass, set?: V1StatefulSet): Promise<Volumes> {
  const { pool, prefix, spec } = pass.group;
  const { size } = spec.storage;
  // Claims from before a change of type are left as they are.
  if (!hasClaims(pass.group)) return { volumeSize: size, capacity: sizeBytes(size) };
  const claims = claimsOfGroup(pass, volumeOf(pass.group));

  let volumeSize = size;
  for (const claim of claimsToGrow(claims, size)) {
    const { name } = refOf(claim);
    try {
      await pass.writer.patch(kinds.persistentVolumeClaim, claim, {
        spec: { resources: { requests: { storage: size } } },
      });
      await announce(pass, pool, {
        type: 'Normal',
        reason: 'VolumeGrowing',
        message: `asked for ${size} for volume ${name}`,
      });
    } catch (error) {
      if (!isRefusal(error)) throw error;
      // The set keeps the old size, so that the spec may go back to it.
      volumeSize = volumeSizeOf(set) ?? size;
      const message = `volume ${name} cannot grow to ${size}: ${error.message}. Allow expansion in its storage class, or set spec.storage.size back.`;
      pass.findings.problems.push({ reason: 'VolumeCannotGrow', message });
    }
  }

  // A volume that no builder mounts finishes growing only when one does.
  const inUse = claims.filter((claim) => ordinalOf(refOf(claim).name) < pass.scale.awake);
  pass.findings.problems.push(...growthOf(inUse));
  const config = pass.store.get(kinds.configMap, refIn(pool, names.builder(prefix)));
  return { volumeSize, capacity: capacityOf(inUse, size, Number(noteOn(config, notes.capacity)) || undefined) };
}
