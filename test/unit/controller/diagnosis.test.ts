import { diagnose, recentKill } from '../../../src/controller/decisions/diagnosis.ts';
import { after, now } from './fixtures.ts';

const podWith = (status, spec = {}) => ({
  metadata: { name: 'web-builder-1', creationTimestamp: after(-60_000) },
  spec,
  status: { phase: 'Pending', ...status },
});
const container = (status) => podWith({ containerStatuses: [{ name: 'buildkitd', image: 'img', ...status }] });
const waiting = (reason: string) => container({ state: { waiting: { reason, message: 'because' } } });
const died = (message: string, more = {}) =>
  container({ restartCount: 3, lastState: { terminated: { exitCode: 1, message } }, ...more });
const unscheduled = (message: string) => podWith({ conditions: [{ type: 'PodScheduled', status: 'False', message }] });
const event = (reason: string, message: string) => ({ events: [{ reason, message, involvedObject: { kind: 'Pod' } }] });
const verdict = (pod, more = {}) => diagnose({ role: 'builder', pod, events: [], now, ...more });

test.each(
  [
    ['ImageUnavailable', waiting('ImagePullBackOff')],
    ['ImageUnavailable', waiting('InvalidImageName')],
    ['ConfigurationMissing', waiting('CreateContainerConfigError')],
    ['CannotStart', waiting('CreateContainerError')],
    ['UserNamespacesDisabled', died('failed to start the child: fork/exec /proc/self/exe: no space left on device')],
    ['AppArmorDenied', died('failed to start the child: fork/exec /proc/self/exe: permission denied')],
    ['DiskFull', died('buildkitd: write /var/lib/buildkit/cache.db: no space left on device')],
    ['CacheCorrupt', died('go.etcd.io/bbolt.(*freelist).read(0xc000, 0x7f)\n\tfreelist.go:267')],
    ['ConfigurationRefused', died('buildkitd: failed to parse config: toml: cannot decode')],
    ['CannotStart', died('something new')],
    ['OutOfMemory', container({ state: { terminated: { reason: 'OOMKilled' } } })],
    ['Unschedulable', unscheduled('0/3 nodes are available: 3 Insufficient cpu.')],
    ['VolumeUnavailable', unscheduled('0/3 nodes are available: 3 node(s) had volume node affinity conflict.')],
    ['VolumeUnavailable', unscheduled("1 node(s) didn't match PersistentVolume's node affinity, 1 had a taint.")],
    ['VolumeUnavailable', podWith({}), event('FailedAttachVolume', 'Multi-Attach error')],
    ['ConfigurationMissing', podWith({}), event('FailedMount', 'secret "corp" not found')],
    [
      'UserNamespacesUnsupported',
      podWith({}, { hostUsers: false }),
      event('FailedCreatePodSandBox', 'the runtime does not support user namespaces'),
    ],
    ['VolumeUnavailable', podWith({}, { hostUsers: false }), event('FailedMount', 'volume "cache-userns" timed out')],
  ].map(([reason, pod, more = {}]) => [reason, pod, more]),
)('%s (case %#) names the pod and a remedy', (reason, pod, more) => {
  expect(verdict(pod, more)).toEqual({
    reason,
    message: expect.stringMatching(/^builder web-builder-1 cannot start: .+\. [A-Z]/),
  });
});

test.each([
  ['is only starting', waiting('ContainerCreating')],
  ['died once, of nothing known', died('', { restartCount: 1 })],
  ['has long been loading its cache since it died', died('x', { state: { running: { startedAt: after(-600_000) } } })],
])('nothing is wrong with a pod that %s', (_name, pod) => expect(verdict(pod)).toBeUndefined());

test('a young pod that waits for a node is not yet a fault, but says what it waits for', () => {
  const message = expect.stringContaining('Insufficient cpu');
  expect(verdict(unscheduled('Insufficient cpu'), { now: after(-55_000) })).toEqual({ reason: 'Progressing', message });
});

test("a router's log is not read as a builder's", () => {
  expect(verdict(died('no space left on device'), { role: 'router' }).reason).toBe('CannotStart');
});

test('a kill for memory is shown for an hour', () => {
  const pod = container({ lastState: { terminated: { reason: 'OOMKilled', finishedAt: now.toISOString() } } });
  const reasonAfter = (minutes: number) => recentKill({ role: 'builder', pod, now: after(minutes * 60_000) })?.reason;
  expect([reasonAfter(59), reasonAfter(61)]).toEqual(['OutOfMemory', undefined]);
});

test('a router that runs for a minute without becoming ready is missing the API', () => {
  const startedAt = (ms) =>
    podWith({ containerStatuses: [{ name: 'router', state: { running: { startedAt: after(-ms) } } }] });
  expect([30_000, 61_000].map((ms) => verdict(startedAt(ms), { role: 'router' })?.reason)).toEqual([
    undefined,
    'ApiUnreachable',
  ]);
});

describe('a pod on a node', () => {
  const unready = { type: 'Ready', status: 'False' };
  const containers = (status: string) => ({ type: 'ContainersReady', status });
  const evicted = (ms: number, reason = 'DeletionByTaintManager') => ({
    type: 'DisruptionTarget',
    reason,
    lastTransitionTime: after(-ms),
  });

  test.each([
    ['is lost if it is unready though its containers are not', [unready, containers('True')], undefined, true],
    [
      'unless a readiness gate says so',
      [{ ...unready, reason: 'ReadinessGatesNotReady' }, containers('True')],
      undefined,
      false,
    ],
    ['is not lost for being unready', [unready, containers('False')], undefined, false],
    ['is lost if it outstays its eviction by a taint', [unready, evicted(40_000)], after(3_600_000), true],
    ['but not at once', [unready, evicted(5000)], after(3_600_000), false],
    ['nor while it finishes its builds', [{ type: 'Ready', status: 'True' }, evicted(40_000)], after(3_600_000), false],
    ['nor in a drain', [unready, evicted(40_000, 'EvictionByEvictionAPI')], after(3_600_000), false],
    ['is lost if it outstays its grace period', [unready], after(-40_000), true],
  ])('%s', (_name, conditions, deletionTimestamp, isLost) => {
    const pod = podWith({ conditions }, { nodeName: 'node7' });
    const lost = { reason: 'NodeLost', message: expect.stringMatching(/node node7.*delete node node7.*reset=true/) };
    expect(verdict({ ...pod, metadata: { ...pod.metadata, deletionTimestamp } })).toEqual(isLost ? lost : undefined);
  });
});

test('a pod that has ended, and that only a finalizer keeps, is not lost', () => {
  const pod = podWith({ phase: 'Succeeded' }, { nodeName: 'node7' });
  expect(verdict({ ...pod, metadata: { deletionTimestamp: after(-60_000) } })).toBeUndefined();
});
