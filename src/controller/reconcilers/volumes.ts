import type { V1StatefulSet } from '@kubernetes/client-node';
import { names, ordinalOf } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { kinds, refOf } from '../../kube/kinds.ts';
import { capacityOf, claimsToGrow, growthOf, volumeSizeOf } from '../decisions/volumes.ts';
import { noteOn, notes } from '../resources/metadata.ts';
import { securityModes } from '../resources/security-modes.ts';
import { isRefusal } from '../writer.ts';
import { announce, claimsOf, refIn, type Pass } from './pass.ts';

interface Volumes {
  /** For the set's claim template. */
  volumeSize: string;
  /** The bytes that garbage collection may count on. */
  capacity: number;
}

/** Asks for larger volumes where the spec has grown, and tells how far they have got. */
export async function growVolumes(pass: Pass, pool: Pool, wanted: number, set?: V1StatefulSet): Promise<Volumes> {
  const { size } = pool.spec.storage;
  const claims = claimsOf(pass, securityModes[pool.spec.builder.security].volume);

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
  const inUse = claims.filter((claim) => ordinalOf(refOf(claim).name) < wanted);
  pass.findings.problems.push(...growthOf(inUse));
  const config = pass.store.get(kinds.configMap, refIn(pool, names.builder(pool.metadata.name)));
  return { volumeSize, capacity: capacityOf(inUse, size, Number(noteOn(config, notes.capacity)) || undefined) };
}
