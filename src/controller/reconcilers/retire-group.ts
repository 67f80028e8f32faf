import type { Pool } from '../../api/pool.ts';
import { kinds, type Kind, type KubeObject } from '../../kube/kinds.ts';
import { controllerOf } from '../decisions/ownership.ts';
import { hasClaims } from '../group.ts';
import { claimsOfGroup, isOf, type GroupPass } from './group-pass.ts';
import { announce, childrenOf, type Pass } from './pass.ts';

/** In the order in which they are deleted. The ConfigMap holds the group's spec, and so goes last. */
const groupKinds: Kind[] = [
  kinds.statefulSet,
  kinds.podDisruptionBudget,
  kinds.service,
  kinds.secret,
  kinds.serviceAccount,
  kinds.networkPolicy,
  kinds.configMap,
];

export const objectsOfGroups = (pass: Pass, pool: Pool): [Kind, KubeObject][] =>
  groupKinds.flatMap((kind) =>
    childrenOf(pass, kind, 'builder')
      .filter((object) => controllerOf(object)?.uid === pool.metadata.uid && !object.metadata?.deletionTimestamp)
      .map((object): [Kind, KubeObject] => [kind, object]),
  );

/** For a group that has left the spec, once its last builder has gone. */
export async function retireGroup(pass: GroupPass): Promise<void> {
  const { group, writer } = pass;
  const deletesVolumes = group.spec.storage.whenDeleted === 'Delete';
  const claims = claimsOfGroup(pass);
  for (const claim of deletesVolumes ? claims : []) {
    if (!claim.metadata?.deletionTimestamp) await writer.delete(kinds.persistentVolumeClaim, claim);
  }
  for (const [kind, object] of objectsOfGroups(pass, group.pool)) {
    if (isOf(group, object)) await writer.delete(kind, object);
  }
  const volumes =
    hasClaims(group) || claims.length > 0 ? `, and ${deletesVolumes ? 'deleted' : 'kept'} its volumes` : '';
  const message = `removed group ${group.name}${volumes}`;
  await announce(pass, group.pool, { type: 'Normal', reason: 'GroupRemoved', message });
}
