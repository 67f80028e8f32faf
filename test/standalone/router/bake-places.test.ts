import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { succeeded } from '../../support/process.ts';
import { newBake, printing, routerWithOnePlace } from './bake.ts';
import { newGate } from './gate.ts';

let fleet, router;
beforeAll(async () => {
  fleet = await startFleet();
  router = await routerWithOnePlace(fleet);
});

/** Longer than a build keeps its place when it is idle, and than the short `queueTimeout` below. */
const longStepMs = 1500;

/** Lets the bakes' steps through the gate until all have ended. The first stays long enough for another to join it. */
async function finish(gate, ...bakes) {
  const isOver = () => bakes.every((bake) => bake.hasEnded());
  for (let holdMs = longStepMs; ; holdMs = 200) {
    await eventually(() => isOver() || gate.names().length > 0);
    if (isOver()) return Promise.all(bakes.map(async ({ done }) => succeeded(await done).files));
    await sleep(holdMs);
    gate.letThrough();
  }
}

/** Each target has a key of its own, and a step that needs nothing of its parent's and so could run beside those. */
function chain(gate, [base, middle, top]) {
  const own = `FROM busybox AS own\nARG NAME\nRUN ${gate.wait} && echo $NAME >/$NAME.txt\n`;
  const on = (parent) => `${own}FROM ${parent}\nCOPY --from=own /*.txt /\n`;
  return newBake(
    { [base]: { route: base }, [middle]: { route: middle, parent: base }, [top]: { route: top, parent: middle } },
    {
      [`${base}/Dockerfile`]: on('scratch'),
      [`${middle}/Dockerfile`]: on('parent'),
      [`${top}/Dockerfile`]: on('parent'),
    },
  );
}

const resultOfChain = (names) =>
  Object.fromEntries(
    names.flatMap((target, index) => names.slice(0, index + 1).map((name) => [`${target}/${name}.txt`, `${name}\n`])),
  );

const unlinked = (gate, names) =>
  newBake(Object.fromEntries(names.map((name) => [name, { context: 'app', route: name }])), {
    'app/Dockerfile': printing(`${gate.wait}; echo $NAME`),
  });

describe('with one place in the pool, steps of different keys run one at a time, and there is no deadlock', () => {
  test.each([
    ['in a chain of three linked targets', [['base', 'middle', 'top']]],
    [
      'in two such bakes at once',
      [
        ['a1', 'a2', 'a3'],
        ['b1', 'b2', 'b3'],
      ],
    ],
  ])('%s', async (_, chains) => {
    const gate = await newGate();
    const bakes = await Promise.all(chains.map((names) => chain(gate, names).start(router)));

    expect(await finish(gate, ...bakes)).toEqual(chains.map(resultOfChain));
    expect(gate.mostInside()).toBe(1);
  });

  test('in a bake that writes no output until all its targets are built', async () => {
    const gate = await newGate();
    const bake = await unlinked(gate, ['api', 'web']).start(router, '--jobs', 'defer-output');

    expect(await finish(gate, bake)).toEqual([{ 'api/result': 'api\n', 'web/result': 'web\n' }]);
    expect(gate.mostInside()).toBe(1);
  });
});

test('a target is not refused by queueTimeout while others of its bake are at work', async () => {
  const [gate, impatient] = [await newGate(), await routerWithOnePlace(fleet, { queueTimeout: '1s' })];
  const names = ['api', 'web', 'cron', 'mail', 'docs', 'jobs'];
  const bake = await unlinked(gate, names).start(impatient);

  expect(await finish(gate, bake)).toEqual([Object.fromEntries(names.map((name) => [`${name}/result`, `${name}\n`]))]);
  expect(gate.mostInside()).toBe(1);
});
