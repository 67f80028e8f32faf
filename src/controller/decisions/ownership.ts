import type { V1OwnerReference } from '@kubernetes/client-node';
import { poolKind } from '../../api/kinds.ts';
import type { KubeObject } from '../../kube/kinds.ts';
import { progressing, type Problem } from '../problem.ts';

export const controllerOf = (object: KubeObject): V1OwnerReference | undefined =>
  object.metadata?.ownerReferences?.find(({ controller }) => controller);

/** Why the controller may not write `desired` over the object that has its name. */
export function whyNotOurs(desired: KubeObject, live: KubeObject): Problem | undefined {
  const [wanted, actual] = [controllerOf(desired), controllerOf(live)];
  const what = `${live.kind} ${live.metadata?.name}`;
  if (wanted?.uid === actual?.uid) return undefined;

  // As after a restore from a backup, or a deletion with --cascade=orphan.
  const hasOurLabels = Object.entries(desired.metadata?.labels ?? {}).every(
    ([key, value]) => live.metadata?.labels?.[key] === value,
  );
  if (!actual && hasOurLabels && wanted?.kind === poolKind.kind) return undefined;

  if (actual?.kind === wanted?.kind && actual?.name === wanted?.name) {
    return progressing(`waiting for Kubernetes to remove ${what}, which is left from an earlier ${wanted?.name}`);
  }
  const remedy = wanted?.kind === poolKind.kind ? 'give the pool another name' : 'set another spec.secretName';
  return {
    reason: 'NameConflict',
    message: `${what} exists and does not belong to ${wanted?.kind} ${wanted?.name}, so it is left alone. Delete it, or ${remedy}.`,
  };
}
