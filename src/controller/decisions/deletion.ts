/**
 * Which volumes go with their pool. A finalizer would hold up the deletion of a namespace that takes the controller's
 * rights with it, and an owner reference would act on a `Delete` that had just been taken back. So the pool's last state
 * decides, and a note on each claim stands in for it where the controller was away.
 */
import type { V1PersistentVolumeClaim } from '@kubernetes/client-node';
import type { StoredPool } from '../../api/pool.ts';
import { noteOn, notes } from '../resources/metadata.ts';

type Claim = V1PersistentVolumeClaim;

const deletesVolumes = (pool: StoredPool | undefined): boolean => pool?.spec.storage?.whenDeleted === 'Delete';

/** With the claim's own UID, so that one which is restored ahead of its pool is not taken for a leftover. */
export const deletionNote = (claim: Claim, pool: StoredPool | undefined): string | undefined =>
  deletesVolumes(pool) ? `${claim.metadata?.uid} ${pool?.metadata.uid}` : undefined;

export function goesWithPool(
  claim: Claim,
  { present, deleted }: { present?: StoredPool; deleted?: StoredPool },
): boolean {
  if (deleted) return deletesVolumes(deleted);
  const [claimUid, poolUid] = noteOn(claim, notes.deletedWith)?.split(' ') ?? [];
  return claimUid === claim.metadata?.uid && poolUid !== present?.metadata.uid;
}
