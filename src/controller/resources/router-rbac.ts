import type { V1ObjectMeta, V1Role, V1RoleBinding, V1ServiceAccount } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { repliesConfigMap, settingsConfigMap } from '../../api/router-contract.ts';
import { group } from '../../api/schema.ts';
import { childMetadata } from './metadata.ts';

const metadataOf = (pool: Pool): V1ObjectMeta => childMetadata(pool, 'router', names.router(pool.metadata.name));

export const routerServiceAccount = (pool: Pool): V1ServiceAccount => ({ metadata: metadataOf(pool) });

export function routerRole(pool: Pool): V1Role {
  const { name } = pool.metadata;
  const follow = ['get', 'list', 'watch'];
  return {
    metadata: metadataOf(pool),
    rules: [
      { apiGroups: [''], resources: ['pods'], verbs: ['list', 'watch'] },
      { apiGroups: [''], resources: ['configmaps'], resourceNames: [settingsConfigMap(name)], verbs: follow },
      {
        apiGroups: [''],
        resources: ['configmaps'],
        resourceNames: [repliesConfigMap(name)],
        verbs: [...follow, 'patch'],
      },
      { apiGroups: [''], resources: ['events'], verbs: ['create', 'patch'] },
      { apiGroups: [group], resources: ['buildkitroutes'], verbs: [...follow, 'create', 'patch', 'delete'] },
      { apiGroups: [group], resources: ['buildkitroutes/status'], verbs: ['patch'] },
    ],
  };
}

export function routerRoleBinding(pool: Pool): V1RoleBinding {
  const name = names.router(pool.metadata.name);
  return {
    metadata: metadataOf(pool),
    roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name },
    subjects: [{ kind: 'ServiceAccount', name, namespace: pool.metadata.namespace }],
  };
}
