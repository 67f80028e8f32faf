import fc from 'fast-check';
import { drainAnnotation } from '../../../src/api/router-contract.ts';
import { followChange, writtenOff } from '../../../src/controller/decisions/change.ts';
import { isServing, readBuilder, reportedTrouble } from '../../../src/controller/decisions/fleet.ts';
import { planRollout } from '../../../src/controller/decisions/rollout.ts';
import { after, builder, now } from './fixtures.ts';

const drainTimeoutMs = 60_000;
const [fine, old] = [{}, { hasSpec: false }];
const draining = { drainingSince: now, builds: 1 };
const drained = { drainingSince: now, drained: true };
const starting = { ready: false };
const unreached = { unreached: true };
const broken = { running: false, ready: false, failed: true };

const lost = { running: false, ready: false, failed: true, lost: true };
const abandoned = { ...lost, failed: false, abandoned: true };
const unchanged = { template: 'a', awaited: [], broken: [] };

const buildersIn = (states) => states.flatMap((state, ordinal) => (state ? [builder(ordinal, state)] : []));

function plan(wanted: number, states: (object | undefined)[], more = {}) {
  const fleet = { wanted, builders: buildersIn(states), drainTimeoutMs, change: unchanged, ...more };
  const { replicas, steps } = planRollout(fleet, states.length, now);
  return {
    replicas,
    steps: steps.map((step) => `${step.action} ${step.builder.ordinal}${step.overdue ? ' overdue' : ''}`),
  };
}

test.each([
  ['a settled pool is left alone', [fine, fine], []],
  ['one builder drains at a time', [old, old], ['drain 0']],
  ['a busy builder is waited for', [{ ...old, ...draining }, old], []],
  ['a drain keeps its turn', [old, { ...old, ...draining }], []],
  ['a drained builder goes', [{ ...old, ...drained }, old], ['remove 0']],
  ['the wait has a deadline', [{ ...old, drainingSince: after(-drainTimeoutMs) }, old], ['remove 0 overdue']],
  ['the next waits for one that stops', [{ ...old, terminating: true }, old], []],
  ['the next waits for one that is missing', [undefined, old], []],
  ['the next waits for one that starts', [starting, old], []],
  ['a bad spec gets no further than one builder', [broken, old, old], []],
  ['nor does one that cuts a builder off from the routers', [unreached, old, old], []],
  [
    'correcting that heals the pool',
    [
      { ...old, ...unreached },
      { ...old, ...unreached },
    ],
    ['drain 0'],
  ],
  ['and so do new certificates', Array(2).fill({ hasCertificates: false, ...unreached }), ['drain 0']],
  ['one that the last change cut off goes before one that works', [old, { ...old, ...unreached }], ['drain 1']],
  ['a lost builder is neither waited for nor replaced', [{ ...old, ...lost }, old], ['drain 1']],
  ['nor once it is evicted', [{ ...lost, terminating: true }, { hasCertificates: false }], ['drain 1']],
  ['but it can be reset', [{ ...lost, terminating: true, request: 'reset' }, fine], ['remove 0']],
  ['one without a volume goes by itself', [abandoned, fine], ['remove 0']],
  ['also if it was leaving', [{ ...abandoned, terminating: true }, fine], ['remove 0']],
  ['or was drained on request', [{ ...abandoned, ...drained, request: 'drain' }, fine], ['remove 0']],
  ['but not while builds still run there', [{ ...abandoned, running: true, ...draining }, fine], []],
  ['an outdated builder with no process goes at once', [old, { ...old, ...broken }], ['remove 1']],
  ['one with a process may hold builds, so it drains', [old, { ...old, ...starting }], ['drain 1']],
  ['a drain ends when the spec is taken back', [draining, fine], ['resume 0']],
  ['a drain pauses when another builder goes down', [{ ...old, ...draining }, starting], ['resume 0']],
  ['a builder drained on request stays', [{ ...old, ...drained, request: 'drain' }, old], ['drain 1']],
  ['a reset drains first', [{ request: 'reset' }, fine], ['drain 0']],
  ['a reset of a broken builder does not wait', [{ ...broken, request: 'reset' }, fine], ['remove 0']],
  ['a pod that blocks its set from making another goes first', [{ ...old, hasVolume: false }, undefined], ['drain 0']],
  [
    'and while it is out of service, none above it goes',
    [{ ...old, ...drained, hasVolume: false, request: 'drain' }, old],
    [],
  ],
])('%s', (_name, states, steps) => expect(plan(states.length, states)).toEqual({ replicas: states.length, steps }));

/** Follows a pool through passes, each with its template and its builders, and gives the steps of the last. */
function stepsAfter(passes: [string, object[]][], more = {}) {
  const follow = (past, [template, states]) =>
    followChange(past, { template, replicas: states.length, builders: buildersIn(states) });
  const states = passes.at(-1)[1];
  return plan(states.length, states, { change: passes.reduce(follow, unchanged), ...more }).steps;
}

describe('a builder that is down', () => {
  const oldAnd = (state) => ({ ...old, ...state });
  const begins = ['b', [old, old, old]];
  const beginsBroken = (state) => ['b', [state && oldAnd(state), old, old]];

  test.each([
    ['since its update holds up the rest', [begins, ['b', [broken, old, old]]], []],
    ['though the change works on another', [begins, ['b', [fine, broken, old]]], []],
    ['however long it takes', [begins, ['b', [fine, { ...broken, longDown: true }, old]]], []],
    ['also if only routers miss it', [begins, ['b', [fine, { ...unreached, failed: true }, old]]], []],
    ['also if an eviction gave it the change', [begins, ['b', [old, old, broken]]], []],
    ['also if it was back for a moment', [begins, ['b', [fine, old, old]], ['b', [broken, old, old]]], []],
    [
      'also across a further change',
      [begins, ['b', [broken, old, old]], ['c', [oldAnd(broken), old, old]], ['c', [broken, old, old]]],
      [],
    ],
    ['since before the change does not', [beginsBroken(broken), ['b', [broken, old, old]]], ['drain 1']],
    [
      'nor does one that was cut off',
      [beginsBroken(unreached), ['b', [{ ...unreached, failed: true }, old, old]]],
      ['drain 1'],
    ],
    ['unless it may only be starting', [beginsBroken(starting), ['b', [starting, old, old]]], []],
    ['which has its limit', [beginsBroken(starting), ['b', [{ ...starting, longDown: true }, old, old]]], ['drain 1']],
    ['and it excuses no second one', [beginsBroken(broken), ['b', [broken, broken, old]]], []],
    [
      'since its node died does not, wherever it waits',
      [begins, ['b', [lost, old, old]], ['b', [broken, old, old]]],
      ['drain 1'],
    ],
    [
      'from the moment that it stops, keeps a stumbling one on its old pod',
      [begins, ['b', [oldAnd({ terminating: true }), oldAnd(starting), old]]],
      [],
    ],
    ['keeps a stumbling one on its old pod', [begins, ['b', [broken, oldAnd(starting), old]]], []],
    [
      'but not one that has expired',
      [begins, ['b', [broken, oldAnd({ ...starting, expired: true }), old]]],
      ['drain 1'],
    ],
  ])('%s', (_name, passes, steps) => expect(stepsAfter(passes)).toEqual(steps));

  test('and has no pod is excused only if that was refused before the change too', () => {
    const afterwards = ['b', [undefined, old, old]];
    expect(stepsAfter([beginsBroken(undefined), afterwards], { refused: true })).toEqual(['drain 1']);
    expect(stepsAfter([beginsBroken(undefined), afterwards])).toEqual([]);
    expect(stepsAfter([begins, afterwards], { refused: true })).toEqual([]);
  });

  test('is written off if its node is lost, or its volume has long had none', () => {
    const stranded = { ...broken, stranded: true };
    const builders = buildersIn([
      lost,
      stranded,
      stranded,
      { ...stranded, longDown: true },
      { ...broken, longDown: true },
    ]);
    expect(writtenOff(builders, { ...unchanged, broken: [2] })).toEqual([0, 2, 3]);
  });
});

test('whatever changes follow each other, and whichever builders they break, rollouts keep one builder down at most', () => {
  const change = fc.record({ breaks: fc.subarray([0, 1, 2, 3]), passes: fc.nat(14) });
  const property = fc.property(fc.array(change, { maxLength: 5 }), (changes) => {
    const pods = [0, 1, 2, 3].map(() => ({ template: 'a' }));
    let record = unchanged;
    for (const [index, { breaks, passes }] of changes.entries()) {
      const template = `change ${index}`;
      for (let pass = 0; pass < passes; pass++) {
        const builders = pods.map((pod, ordinal) => builder(ordinal, { ...pod, hasSpec: pod.template === template }));
        record = followChange(record, { template, replicas: 4, builders });
        for (const step of planRollout({ wanted: 4, builders, drainTimeoutMs, change: record }, 4, now).steps) {
          const { ordinal } = step.builder;
          const marked = { template: pods[ordinal].template, ...(step.action === 'drain' && drained) };
          pods[ordinal] = step.action === 'remove' ? { template, ...(breaks.includes(ordinal) && broken) } : marked;
        }
        expect(pods.filter(({ failed }) => failed).length).toBeLessThanOrEqual(1);
      }
      if (breaks.length === 0 && passes > 9) expect(pods).toEqual(Array(4).fill({ template }));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([
  ['a lost builder does not keep the pool awake', [fine, { ...lost, terminating: true }], 1, []],
  ['all that leave drain together', [fine, fine, fine], 3, ['drain 1', 'drain 2']],
  ['the set shrinks from the top', [fine, draining, drained], 2, ['remove 2']],
  ['an idle one stays below a busy one', [fine, drained, draining], 3, []],
  ['those that leave do not hold up an update', [old, draining], 2, ['drain 0']],
])('scaling in: %s', (_name, states, replicas, steps) => expect(plan(1, states)).toEqual({ replicas, steps }));

test('a set that was lost comes back large enough for the pods that still drain', () => {
  const builders = [builder(0), builder(1, draining)];
  expect(planRollout({ wanted: 1, builders, drainTimeoutMs, change: unchanged }, undefined, now).replicas).toBe(2);
});

test('in any state, no builder that may hold builds goes early, and an update takes one working builder at most', () => {
  const flag = fc.boolean();
  const state = fc.record({
    ...Object.fromEntries(
      ['running', 'ready', 'unreached', 'terminating', 'failed', 'hasSpec', 'drained'].map((key) => [key, flag]),
    ),
    drainingSince: fc.constantFrom(undefined, now),
    request: fc.constantFrom(undefined, undefined, 'drain', 'reset'),
  });
  const property = fc.property(fc.nat(5), fc.array(state, { maxLength: 5 }), (wanted, states) => {
    const builders = states.map((each, ordinal) => builder(ordinal, each));
    const { replicas, steps } = planRollout(
      { wanted, builders, drainTimeoutMs, change: unchanged },
      states.length,
      now,
    );
    const isRemoved = (each) => steps.some((step) => step.builder === each && step.action === 'remove');
    for (const each of builders.filter((it) => !it.terminating && (isRemoved(it) || it.ordinal >= replicas))) {
      expect(!each.running || (each.drained && each.drainingSince !== undefined)).toBe(true);
    }
    expect(steps.filter((step) => step.cause === 'update' && isServing(step.builder)).length).toBeLessThanOrEqual(1);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

describe("a builder's work", () => {
  const pod = {
    metadata: { name: 'web-builder-0', uid: 'now' },
    status: { conditions: [{ type: 'Ready', status: 'True' }] },
  };
  const running = { status: { containerStatuses: [{ name: 'router', state: { running: {} } }] } };
  const says = (row) => ({ pod: running, report: { builders: [{ uid: 'now', draining: true, builds: 0, ...row }] } });
  const read = (subject, routers = []) => readBuilder(subject, false, { template: {}, volume: 'cache', routers, now });

  test.each([
    ['all routers are done', [says({}), says({})], { builds: 0, drained: true }],
    ['one is busy', [says({}), says({ builds: 2, work: 2 })], { builds: 2, drained: false }],
    ['one has other work than builds', [says({ work: 1 })], { builds: 0, drained: false }],
    ['cache mounts have yet to be copied', [says({ handOvers: 1 })], { builds: 0, drained: false }],
    ['one has not heard of the drain', [says({}), says({ draining: false })], { builds: 0, drained: false }],
    ['one is silent', [says({}), { pod: running }], { drained: false }],
    ['one has no process', [says({}), { pod: {} }], { drained: true }],
    ["one speaks of the pod's predecessor", [says({ uid: 'before', builds: 1 })], { builds: 0 }],
  ])('when %s', (_name, routers, work) => expect(read(pod, routers)).toMatchObject(work));

  test.each([
    ['every router reaches it', [says({ up: true }), says({ up: true })], false],
    ['one does not', [says({ up: true }), says({ up: false })], true],
    ["one reaches only the pod's predecessor", [says({ uid: 'before', up: true })], true],
    ['one is silent', [says({ up: true }), { pod: running }], false],
    ['the one that does not is leaving', [{ ...says({}), pod: { metadata: { deletionTimestamp: now } } }], false],
  ])('when %s', (_name, routers, unreached) => expect(read(pod, routers)).toMatchObject({ unreached }));

  test.each([
    ['no router has a complaint', [says({}), { pod: running }], undefined],
    ['one sees it make no progress', [says({}), says({ stuck: true })], 'NoProgress'],
    ["that was the pod's predecessor", [says({ uid: 'before', stuck: true })], undefined],
    ['it is too old', [says({ unsupported: 'v0.19.0' })], 'UnsupportedVersion'],
    ['one has just failed to reach it', [says({ failure: { of: 'call', error: 'refused', forMs: 3000 } })], undefined],
    [
      'one has long failed to',
      [says({}), says({ failure: { of: 'call', error: 'refused', forMs: 25_000 } })],
      'BuilderUnreachable',
    ],
    ['its trial step fails', [says({ failure: { of: 'step', error: 'denied', forMs: 0 } })], 'StepsCannotRun'],
    ['it builds for another architecture', [says({ architecture: 'arm64', foreign: true })], 'MixedArchitectures'],
    ['it is both', [says({ unsupported: 'v0.19.0' }), says({ stuck: true })], 'NoProgress'],
  ])('when %s', (_name, routers, reason) => expect(reportedTrouble(pod, routers)?.reason).toBe(reason));

  test('one that drains is not out of reach, so it still proves its spec', () => {
    const metadata = { ...pod.metadata, annotations: { [drainAnnotation]: now.toISOString() } };
    expect(read({ ...pod, metadata }, [says({ up: false })]).unreached).toBe(false);
  });

  test('with an expired certificate it is not ready, whatever its probe says', () => {
    const expiring = (at: Date) => ({
      ...pod,
      metadata: { annotations: { 'buildkitpool.dev/certificate-expiry': at.toISOString() } },
    });
    expect([read(expiring(after(1000))).ready, read(expiring(after(-1000))).ready]).toEqual([true, false]);
  });
});
