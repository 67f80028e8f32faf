/**
 * Runs the controller from source, with the rights that the chart gives it. The chart's own is stopped, so
 * these tests want a cluster to themselves. Each file watches its own namespaces, and files may run side by side.
 */
import { readFileSync } from 'node:fs';
import { Registry } from 'prom-client';
import { reasonSchema } from '../../../src/api/conditions.ts';
import { Controller } from '../../../src/controller/controller.ts';
import { notes } from '../../../src/controller/resources/metadata.ts';
import { KubeClient } from '../../../src/kube/client.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import {
  adminCredentials,
  clientKind,
  clusterCa,
  ensureNamespace,
  kube,
  kubectl,
  poolKind,
} from '../../support/cluster/api.ts';
import { release, scaleController } from '../../support/cluster/chart.ts';
import { patiently } from '../../support/cluster/pool.ts';
import { eventually } from '../../support/eventually.ts';

export const routerImage = `buildkit-pool:${JSON.parse(readFileSync('package.json', 'utf8')).version}`;

export const conditionOf = (object, type: string) => object.status?.conditions?.find((each) => each.type === type);

export async function takeOverFromChart(namespaces: string[]) {
  await scaleController(0);
  await eventually(async () => (await kube.list(kinds.pod, release)).items.length === 0, patiently);
  await Promise.all(namespaces.map(ensureNamespace));
  return (await kubectl('create', 'token', release.deployment, '--namespace', release.namespace)).trim();
}

function checkConventions(status) {
  const { Ready, Stalled, Reconciling } = Object.fromEntries(status.conditions.map((each) => [each.type, each]));
  const abnormal = [Stalled, Reconciling].filter(Boolean);
  expect(abnormal).toEqual(Ready.status === 'True' ? [] : [expect.objectContaining({ reason: Ready.reason })]);
  for (const { reason, message, observedGeneration } of status.conditions) {
    expect(reasonSchema.options).toContain(reason);
    expect(message).toMatch(/^(?!.*undefined)./);
    expect(observedGeneration).toBe(status.observedGeneration);
  }
}

/** With `killAfterEachWrite`, a controller never hears the answer to its first write, and a new one takes its place. */
export async function startController(namespaces: string[], { killAfterEachWrite = false } = {}) {
  const token = await takeOverFromChart(namespaces);
  const authorize = async () => ({ ca: clusterCa, headers: { authorization: `Bearer ${token}` } });
  const writes: string[] = [];
  const statuses = [];
  const secretsListed: string[] = [];
  const ignore = () => {};
  const print = (message, fields) =>
    process.env.DEBUG && process.stderr.write(`${message} ${JSON.stringify(fields)}\n`);
  const log = { error: print, warn: print, info: print, debug: ignore, child: () => log };
  let living;
  let ended = false;

  function live() {
    const client = new KubeClient({ ...adminCredentials, authorize });
    const registry = new Registry();
    const installation = { routerImage: { name: routerImage, pullSecrets: [] }, clusterDomain: 'cluster.local' };
    const controller = new Controller(client, { ...installation, namespaces, log, registry });
    const stop = () => controller.stop().then(() => client.close());
    const list = client.list.bind(client);
    client.list = async (kind, ...rest) => {
      const result = await list(kind, ...rest);
      if (kind === kinds.secret) secretsListed.push(...result.items.map(({ metadata }) => metadata.name));
      return result;
    };
    let dead = false;
    for (const verb of ['apply', 'create', 'patch', 'update', 'delete']) {
      const send = client[verb].bind(client);
      client[verb] = async (kind, target, options, ...rest) => {
        if (dead) throw new Error('killed');
        if (options?.dryRun) return send(kind, target, options);
        if (options?.subresource === 'status') statuses.push(target.status);
        const { name, generateName } = target.metadata ?? target;
        writes.push(`${verb} ${kind.kind} ${name ?? generateName}`);
        if (!killAfterEachWrite) return send(kind, target, options, ...rest);
        dead = true;
        await send(kind, target, options, ...rest).catch(ignore);
        void stop().then(() => ended || live());
        throw new Error('killed');
      };
    }
    living = { registry, stop };
    return controller.start();
  }

  await live();
  onCleanUp(async () => {
    // Pools that delete their volumes need a controller to the last.
    const pools = () =>
      Promise.all(namespaces.map(async (namespace) => (await kube.list(poolKind, { namespace })).items));
    for (const { metadata } of (await pools()).flat()) await kube.delete(poolKind, metadata);
    const doomed = async (namespace) =>
      (await kube.list(kinds.persistentVolumeClaim, { namespace })).items.filter(
        ({ metadata }) => metadata.annotations?.[notes.deletedWith] && !metadata.deletionTimestamp,
      );
    await eventually(async () => (await Promise.all(namespaces.map(doomed))).flat().length === 0);
    ended = true;
    await living.stop();
    statuses.forEach(checkConventions);
  });

  return {
    writes,
    statuses,
    secretsListed,
    metrics: () => living.registry.metrics(),
    async restart(meanwhile?: () => Promise<unknown>) {
      await living.stop();
      await meanwhile?.();
      await live();
    },
    /** Since the last start. */
    async passes() {
      const { values } = await living.registry.getSingleMetric('bkpool_reconciles_total').get();
      return values.reduce((sum, { value }) => sum + value, 0);
    },
  };
}

/** Waits until a resource has the condition with this reason, for its present spec, and gives the message. */
export function awaitReason(kind, ref, reason: string, type = 'Stalled') {
  return eventually(
    async () => {
      const object = await kube.get(kind, ref);
      const expected = { type, status: 'True', reason, observedGeneration: object.metadata.generation };
      expect(object.status.conditions).toContainEqual(expect.objectContaining(expected));
      return conditionOf(object, type).message;
    },
    { ...patiently, timeoutMs: 150_000 },
  );
}

export async function eventsOf({ namespace, name }) {
  return (await kube.list(kinds.event, { namespace, fieldSelector: `involvedObject.name=${name}` })).items;
}

/** All that carries the pool's label, as `Kind name`. */
export async function childrenOf({ namespace, name }: { namespace: string; name: string }) {
  const selection = { namespace, labelSelector: `buildkitpool.dev/pool=${name}` };
  const lists = await Promise.all([...Object.values(kinds), clientKind].map((kind) => kube.list(kind, selection)));
  return lists.flatMap(({ items }) => items.map(({ kind, metadata }) => `${kind} ${metadata.name}`));
}
