/** Cluster-wide objects that last for one test file. */
import { defineKind } from '../../../src/kube/kinds.ts';
import { onCleanUp } from '../cleanup.ts';
import { kube, unique } from './api.ts';

export async function createForNow(apiVersion: string, kindName: string, object, plural?: string) {
  const kind = defineKind(apiVersion, kindName, plural);
  await kube.create(kind, object);
  onCleanUp(() => kube.delete(kind, object.metadata));
}

/** Has admission patch the objects with these labels. It takes the API server a second to begin. */
export async function mutate({ resources, labels, operations = ['CREATE'] }, expression: string) {
  const [api, metadata] = ['admissionregistration.k8s.io/v1', { name: unique('mutation') }];
  const rule = { apiGroups: ['*'], apiVersions: ['v1'], operations, resources };
  const spec = {
    matchConstraints: { resourceRules: [rule], objectSelector: { matchLabels: labels } },
    reinvocationPolicy: 'Never',
    mutations: [{ patchType: 'JSONPatch', jsonPatch: { expression } }],
  };
  await createForNow(api, 'MutatingAdmissionPolicy', { metadata, spec }, 'mutatingadmissionpolicies');
  await createForNow(api, 'MutatingAdmissionPolicyBinding', { metadata, spec: { policyName: metadata.name } });
}
