import { poolKind } from '../../api/kinds.ts';
import type { StoredPool } from '../../api/pool.ts';
import { group } from '../../api/schema.ts';
import { kinds } from '../../kube/kinds.ts';
import { deletionNote, goesWithPool } from '../decisions/deletion.ts';
import { noteOn, notes } from '../resources/metadata.ts';
import { claimsOf, type Pass } from './pass.ts';

/** Release 0.1.0 put it on pools with `whenDeleted: Delete`. */
const finalizer = `${group}/volumes`;

/** A claim has no owner, so Argo CD would take it for a stray of the application that is named like the pool. */
const notForPruning = {
  'argocd.argoproj.io/compare-options': 'IgnoreExtraneous',
  'argocd.argoproj.io/sync-options': 'Prune=false,Delete=false',
};

/** Deletes the volumes that a deleted pool takes with it, and notes on the others what is to become of them. */
export async function reconcileClaims(pass: Pass, stored: StoredPool | undefined): Promise<void> {
  const { store, writer, key } = pass;
  const isGoing = stored?.metadata.deletionTimestamp !== undefined;
  const pools = isGoing ? { deleted: stored } : { present: stored, deleted: store.lastStateOf(key) };
  // Kubernetes keeps each claim until its builder has finished its builds and gone.
  for (const claim of claimsOf(pass).filter(({ metadata }) => !metadata?.deletionTimestamp)) {
    const note = deletionNote(claim, pools.present);
    const lacking = Object.entries(stored ? notForPruning : {}).filter(([name]) => !noteOn(claim, name));
    if (goesWithPool(claim, pools)) {
      await writer.delete(kinds.persistentVolumeClaim, claim);
    } else if (noteOn(claim, notes.deletedWith) !== note || lacking.length > 0) {
      await writer.annotate(kinds.persistentVolumeClaim, claim, {
        ...Object.fromEntries(lacking),
        [notes.deletedWith]: note ?? null,
      });
    }
  }
  if (pools.deleted) store.forgetLastState(key, pools.deleted);
  if (!stored?.metadata.finalizers?.includes(finalizer)) return;
  const { finalizers, resourceVersion } = stored.metadata;
  await writer.patch(poolKind, stored, {
    metadata: { finalizers: finalizers.filter((each) => each !== finalizer), resourceVersion },
  });
}
