/**
 * Which volumes go with their pool. A finalizer would hold up the deletion of a namespace that takes the controller's
 * rights with it, and an owner reference would act on a `Delete` that had just been taken back. So the pool's last state
 * decides, and a note on each claim stands in for it where the controller was away.
 */
import type { V1PersistentVolumeClaim } from '@kubernetes/client-node';
import { groupOf } from '../../api/pod-state.ts';
import type { StoredPool } from '../../api/pool.ts';
import { isMain } from '../group.ts';
import { noteOn, notes } from '../resources/metadata.ts';

type Claim = V1PersistentVolumeClaim;

/** Gives nothing for a claim whose group the spec no longer lists. */
function deletesVolume(claim: Claim, { spec }: StoredPool): boolean | undefined {
  const group = groupOf(claim);
  const listed = spec.groups?.find(({ name, trust = 'Trusted' }) => name === group.name && trust === group.trust);
  if (!listed && !isMain(group)) return undefined;
  return (listed?.storage?.whenDeleted ?? spec.storage?.whenDeleted) === 'Delete';
}

/** With the claim's own UID, so that one which is restored ahead of its pool is not taken for a leftover. */
export function deletionNote(claim: Claim, pool: StoredPool | undefined): string | undefined {
  const deletes = pool !== undefined && deletesVolume(claim, pool);
  if (deletes === undefined) return noteOn(claim, notes.deletedWith);
  return deletes ? `${claim.metadata?.uid} ${pool?.metadata.uid}` : undefined;
}

export function goesWithPool(
  claim: Claim,
  { present, deleted }: { present?: StoredPool; deleted?: StoredPool },
): boolean {
  const verdict = deleted && deletesVolume(claim, deleted);
  if (verdict !== undefined) return verdict;
  const [claimUid, poolUid] = noteOn(claim, notes.deletedWith)?.split(' ') ?? [];
  return claimUid === claim.metadata?.uid && poolUid !== present?.metadata.uid;
}
