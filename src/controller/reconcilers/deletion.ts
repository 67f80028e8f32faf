import { poolKind } from '../../api/kinds.ts';
import type { StoredPool } from '../../api/pool.ts';
import { group } from '../../api/schema.ts';
import { kinds } from '../../kube/kinds.ts';
import { childrenOf, type Pass } from './pass.ts';

/**
 * Only on a pool whose volumes go with it, so that any other can be deleted with no controller. An owner reference on
 * the claims would do without one too, but would act on a `Delete` that had just been taken back.
 */
const finalizer = `${group}/volumes`;

const deletesVolumes = ({ spec }: StoredPool): boolean => spec.storage?.whenDeleted === 'Delete';

export const reconcileFinalizer = (pass: Pass, pool: StoredPool): Promise<void> =>
  setFinalizer(pass, pool, deletesVolumes(pool));

export async function finalize(pass: Pass, pool: StoredPool): Promise<void> {
  if (deletesVolumes(pool) && pool.metadata.finalizers?.includes(finalizer)) {
    // Kubernetes keeps each claim until its builder has finished its builds and gone.
    for (const claim of childrenOf(pass, kinds.persistentVolumeClaim, 'builder')) {
      if (!claim.metadata?.deletionTimestamp) await pass.writer.delete(kinds.persistentVolumeClaim, claim);
    }
  }
  await setFinalizer(pass, pool, false);
}

async function setFinalizer({ writer }: Pass, pool: StoredPool, wanted: boolean): Promise<void> {
  const { finalizers: present = [], resourceVersion } = pool.metadata;
  if (present.includes(finalizer) === wanted) return;
  const finalizers = wanted ? [...present, finalizer] : present.filter((each) => each !== finalizer);
  await writer.patch(poolKind, pool, { metadata: { finalizers, resourceVersion } });
}
