/** Namespaces that deny all traffic by default. The node is exempt from policies, so clients run in pods. */
import { kinds } from '../../../src/kube/kinds.ts';
import { securityModes } from '../../../src/controller/resources/security-modes.ts';
import { onCleanUp } from '../cleanup.ts';
import { run } from '../process.ts';
import { ensureNamespace, isReady, kube, kubectl, readSecret, unique } from './api.ts';
import type { Pool } from './pool.ts';

export const allow = (namespace: string, example: 'pool' | 'controller') =>
  kubectl('apply', '--namespace', namespace, '--filename', `examples/network-policies/${example}.yaml`);

export async function denyAllBut(namespace: string, example: 'pool' | 'controller') {
  await ensureNamespace(namespace);
  await allow(namespace, example);
  const spec = { podSelector: {}, policyTypes: ['Ingress', 'Egress'] };
  await kube.apply(kinds.networkPolicy, { metadata: { namespace, name: 'deny-all' }, spec });
}

/** A pod in another namespace, with buildctl and the pool's client certificate. */
export async function startAgent(pool: Pool) {
  const metadata = { namespace: 'default', name: unique('agent') };
  await kube.create(kinds.secret, { metadata, stringData: await readSecret(pool.namespace, `${pool.name}-client`) });
  const container = { name: 'agent', image: securityModes.Privileged.image, command: ['sleep', 'inf'] };
  await kube.create(kinds.pod, {
    metadata,
    spec: {
      terminationGracePeriodSeconds: 0,
      containers: [{ ...container, volumeMounts: [{ name: 'certs', mountPath: '/certs' }] }],
      volumes: [{ name: 'certs', secret: { secretName: metadata.name } }],
    },
  });
  onCleanUp(() => kube.delete(kinds.pod, metadata));
  await pool.until(async () => isReady(await kube.get(kinds.pod, metadata)));

  const shell = (script: string) =>
    run('kubectl', ['exec', '--namespace', 'default', metadata.name, '--', 'sh', '-c', script]);
  const build = () =>
    shell(`cd /tmp && printf 'FROM busybox\\nRUN echo ${unique('step')}' >Dockerfile &&
      buildctl --addr ${pool.address} --tlsdir /certs build --frontend dockerfile.v0 --local context=. --local dockerfile=.`);
  return { shell, build };
}
