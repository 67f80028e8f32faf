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
