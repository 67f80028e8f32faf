import { defineKind, kinds } from '../../../src/kube/kinds.ts';
import { poolLines } from '../../support/build.ts';
import { kube, kubectl } from '../../support/cluster/api.ts';
import { signalProgram } from '../../support/cluster/node.ts';
import { startPool, testSpec } from '../../support/cluster/pool.ts';
import { placementOf } from '../../support/cluster/traffic.ts';
import { eventually } from '../../support/eventually.ts';
import { describeMounts, fillMounts, mountCount } from '../../support/mounts.ts';
import { commandFor } from '../cli/bkpool.ts';

const routeKind = defineKind('buildkitpool.dev/v1alpha1', 'BuildkitRoute');
/** `rich` has a mount of every kind, and the others one each. All are filled alike, with their repo's name. */
const plain = Array.from({ length: 11 }, (_, index) => ({ route: `plain-${index}`, count: 1 }));

let pool, filled, plainFilled;
const routes = async () => (await kube.list(routeKind, { namespace: pool.namespace })).items;
const cachesAt = async (builder) => (await routes()).filter(({ status }) => status.cacheAt === builder);

async function expectRichAt(isExpected) {
  const result = await describeMounts(pool, { route: 'rich' });
  expect(isExpected(placementOf(result).builder)).toBe(true);
  expect(result.found).toBe(filled.found);
}

beforeAll(async () => {
  pool = await startPool(testSpec({ replicas: 3 }));
  filled = await fillMounts(pool, { route: 'rich' });
  plainFilled = await Promise.all(plain.map((repo) => fillMounts(pool, repo)));
  await pool.until(async () => (await routes()).filter(({ status }) => status?.cacheAt).length === 12);
}, 300_000);

test('editing a route carries its mounts, with their owners and modes', async () => {
  const { metadata, spec } = (await routes()).find((route) => route.spec.key === 'rich');
  const builder = spec.builder === 'web-builder-0' ? 'web-builder-1' : 'web-builder-0';
  await kube.patch(routeKind, metadata, { spec: { builder } });
  await pool.until(async () => (await kube.get(routeKind, metadata)).status.cacheAt === builder);
  await expectRichAt((name) => name === builder);
  const explanation = await commandFor(pool.namespace).text('explain', 'rich');
  expect(explanation).toMatch(
    new RegExp(`Moved: +from ${spec.builder} to ${builder} .* with ${mountCount} of its cache mounts`),
  );
  expect(explanation).toContain('Its cache mounts came along');
});

test('draining a builder carries the mounts of its repos away', async () => {
  const annotate = (note) => kubectl('annotate', 'pod', 'web-builder-0', note, '--namespace', pool.namespace);
  const leaving = (await cachesAt('web-builder-0')).map(({ spec }) => spec.key);
  expect(leaving).not.toEqual([]);
  await annotate('buildkitpool.dev/drain=true');
  await pool.until(({ status }) => status.builders[0].state === 'Drained');
  expect(await cachesAt('web-builder-0')).toEqual([]);
  await expectRichAt((name) => name !== 'web-builder-0');
  const logs = await kubectl(
    'logs',
    '--selector=app.kubernetes.io/component=router',
    '--tail=-1',
    '--namespace',
    pool.namespace,
  );
  expect(logs).toContain('"layers handed over"');
  expect(logs).not.toContain('not handed over');
  await annotate('buildkitpool.dev/drain-');
  await pool.until(({ status }) => status.builders[0].state === 'Ready');
});

test('scaling from three builders to one keeps all twelve repos warm, though the copying router is killed', async () => {
  // So that only a copy can bring them back.
  await kubectl('exec', 'web-builder-0', '--namespace', pool.namespace, '--', 'buildctl', 'prune');
  const [leader] = await pool.routers();
  await pool.change({ replicas: 1 });
  const arrived = await eventually(async () => (await cachesAt('web-builder-0')).length || false);
  signalProgram(leader, 'node', 'SIGKILL');
  expect(arrived).toBeLessThan(12);

  await pool.until(async () => (await pool.builders()).length === 1);
  await pool.ready();
  await expectRichAt((name) => name === 'web-builder-0');
  const after = await Promise.all(plain.map((repo) => describeMounts(pool, repo)));
  for (const [index, { found, output }] of after.entries()) {
    // So that a failure shows what the pool said of the move.
    const said = poolLines(output);
    expect([said, found]).toEqual([said, plainFilled[index].found]);
  }
  const { items } = await kube.list(kinds.event, { namespace: pool.namespace });
  expect(items.map(({ reason }) => reason).filter((reason) => reason.startsWith('Hand'))).toContain('HandedOver');
}, 300_000);
