import type * as k8s from '@kubernetes/client-node';

export interface KubeObject {
  apiVersion?: string;
  kind?: string;
  metadata?: k8s.V1ObjectMeta;
}

/** Where objects of type T live in the API. */
export interface Kind<T extends KubeObject = KubeObject> {
  apiVersion: string;
  kind: string;
  plural: string;
  /** Never set: it only carries T. */
  readonly type?: T;
}

export interface Ref {
  /** Absent for a kind that has no namespace. */
  namespace?: string;
  name: string;
}

export function defineKind<T extends KubeObject>(apiVersion: string, kind: string, plural?: string): Kind<T> {
  return { apiVersion, kind, plural: plural ?? `${kind.toLowerCase()}s` };
}

export type NetworkPolicy = KubeObject & { spec?: k8s.V1NetworkPolicySpec };

const rbac = 'rbac.authorization.k8s.io/v1';

/** The library's types say Date where plain JSON has a string. Read timestamps with `new Date(value)`. */
export const kinds = {
  configMap: defineKind<k8s.V1ConfigMap>('v1', 'ConfigMap'),
  deployment: defineKind<k8s.V1Deployment>('apps/v1', 'Deployment'),
  event: defineKind<k8s.CoreV1Event>('v1', 'Event'),
  networkPolicy: defineKind<NetworkPolicy>('networking.k8s.io/v1', 'NetworkPolicy', 'networkpolicies'),
  persistentVolumeClaim: defineKind<k8s.V1PersistentVolumeClaim>('v1', 'PersistentVolumeClaim'),
  pod: defineKind<k8s.V1Pod>('v1', 'Pod'),
  podDisruptionBudget: defineKind<k8s.V1PodDisruptionBudget>('policy/v1', 'PodDisruptionBudget'),
  role: defineKind<k8s.V1Role>(rbac, 'Role'),
  roleBinding: defineKind<k8s.V1RoleBinding>(rbac, 'RoleBinding'),
  secret: defineKind<k8s.V1Secret>('v1', 'Secret'),
  service: defineKind<k8s.V1Service>('v1', 'Service'),
  serviceAccount: defineKind<k8s.V1ServiceAccount>('v1', 'ServiceAccount'),
  statefulSet: defineKind<k8s.V1StatefulSet>('apps/v1', 'StatefulSet'),
};

export const refOf = ({ metadata }: KubeObject): Ref => ({
  namespace: metadata?.namespace,
  name: metadata?.name ?? '',
});

export const keyOf = ({ namespace, name }: Ref): string => (namespace ? `${namespace}/${name}` : name);

export function pathOf(kind: Kind, { namespace, name }: Partial<Ref>, subresource?: string): string {
  // With an empty name, a request meant for one object would go to the whole collection.
  if (name === '' || name === '.' || name === '..') throw new Error(`"${name}" is not the name of a ${kind.kind}`);
  const root = kind.apiVersion.includes('/') ? 'apis' : 'api';
  const segments = [...(namespace ? ['namespaces', namespace] : []), kind.plural, name, subresource];
  const path = segments.filter((segment) => segment !== undefined).map(encodeURIComponent);
  return `/${root}/${kind.apiVersion}/${path.join('/')}`;
}
