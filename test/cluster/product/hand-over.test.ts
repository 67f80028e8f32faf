import { routeKind } from '../../../src/api/kinds.ts';
import { kube, kubectl } from '../../support/cluster/api.ts';
import { mountCount } from '../../support/mounts.ts';
import { commandFor } from '../cli/bkpool.ts';
import { startFilledPool } from './hand-over.ts';

const [first, second] = ['web-builder-0', 'web-builder-1'];

let pool;
beforeAll(async () => {
  pool = await startFilledPool(2, { rich: first, plain: second });
});

const inNamespace = (...args) => kubectl('--namespace', pool.namespace, ...args);
const routerLogs = () => inNamespace('logs', '--selector=app.kubernetes.io/component=router', '--tail=-1');
const layersLeft = async (builder) =>
  (await routerLogs())
    .split('\n')
    .some((line) => line.includes('"layers handed over"') && line.includes(`"from":"${builder}"`));

test('editing a route carries its mounts, with their owners and modes', async () => {
  const { metadata } = (await pool.routes()).find(({ spec }) => spec.key === 'rich');
  await kube.patch(routeKind, metadata, { spec: { builder: second } });
  await pool.until(async () => (await kube.get(routeKind, metadata)).status.cacheAt === second);
  await pool.expectWarmAt(second, 'rich');
  const explanation = await commandFor(pool.namespace).text('explain', 'rich');
  expect(explanation).toMatch(
    new RegExp(`Moved: +from ${first} to ${second} .* with ${mountCount} of its cache mounts`),
  );
  expect(explanation).toContain('Its cache mounts came along');
  await pool.until(() => layersLeft(first));
});

test('draining a builder carries the mounts of its repos away', async () => {
  expect(await pool.cachesAt(second)).toContain('plain');
  // So that only a copy can bring back what was there before.
  await inNamespace('exec', first, '--', 'buildctl', 'prune');
  await inNamespace('annotate', 'pod', second, 'buildkitpool.dev/drain=true');
  await pool.until(({ status }) => status.builders[1].state === 'Drained');
  expect(await pool.cachesAt(second)).toEqual([]);
  for (const route of ['rich', 'plain']) await pool.expectWarmAt(first, route);
  expect(await layersLeft(second)).toBe(true);
  expect(await routerLogs()).not.toContain('not handed over');
  await inNamespace('annotate', 'pod', second, 'buildkitpool.dev/drain-');
  await pool.until(({ status }) => status.builders[1].state === 'Ready');
});
