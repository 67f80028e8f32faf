import type { V1OwnerReference } from '@kubernetes/client-node';
import { poolKind } from '../../api/kinds.ts';
import { componentLabel, poolLabel } from '../../api/router-contract.ts';
import type { KubeObject } from '../../kube/kinds.ts';
import { readBundle } from '../../pki/inspect.ts';
import { progressing, type Problem } from '../problem.ts';
import { identityIn } from '../resources/secrets.ts';

export const controllerOf = (object: KubeObject): V1OwnerReference | undefined =>
  object.metadata?.ownerReferences?.find(({ controller }) => controller);

/** Why the controller may not write `desired` over the object that has its name. */
export function whyNotOurs(desired: KubeObject, live: KubeObject): Problem | undefined {
  const [wanted, actual] = [controllerOf(desired), controllerOf(live)];
  const what = `${live.kind} ${live.metadata?.name}`;
  if (wanted?.uid === actual?.uid) return undefined;

  // As after a restore from a backup, or a deletion with --cascade=orphan.
  const hasOurLabels = [poolLabel, componentLabel].every(
    (key) => live.metadata?.labels?.[key] === desired.metadata?.labels?.[key],
  );
  // The Secrets of a pool's clients all have the same labels, but the certificate names its holder.
  const holder = (): string | undefined => readBundle(identityIn(live).certificate)[0]?.name;
  const isClientsSecret = wanted?.kind !== poolKind.kind && live.kind !== 'ConfigMap';
  if (!actual && hasOurLabels && (!isClientsSecret || holder() === wanted?.name)) return undefined;

  if (actual?.kind === wanted?.kind && actual?.name === wanted?.name) {
    return progressing(`waiting for Kubernetes to remove ${what}, which is left from an earlier ${wanted?.name}`);
  }
  const owner = wanted?.kind === poolKind.kind ? 'pool' : 'client';
  const remedy = isClientsSecret ? 'set another spec.secretName' : `give the ${owner} another name`;
  return {
    reason: 'NameConflict',
    message: `${what} exists and does not belong to ${wanted?.kind} ${wanted?.name}, so it is left alone. Delete it, or ${remedy}.`,
  };
}
