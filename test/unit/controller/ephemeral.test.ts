import { parse } from 'smol-toml';
import { troubleOf } from '../../../src/api/builder-troubles.ts';
import { isEphemeral } from '../../../src/api/pod-state.ts';
import { poolSpecSchema } from '../../../src/api/pool-spec.ts';
import { describeIssues } from '../../../src/api/schema.ts';
import { diagnose } from '../../../src/controller/decisions/diagnosis.ts';
import { readBuilder } from '../../../src/controller/decisions/fleet.ts';
import { needsNewSet } from '../../../src/controller/decisions/volumes.ts';
import { builderSet, builderTemplate } from '../../../src/controller/resources/builder-set.ts';
import { buildkitdToml } from '../../../src/controller/resources/buildkitd-config.ts';
import { after, groupWith, now } from './fixtures.ts';

const storage = { type: 'Ephemeral', size: '10Gi' };
const disk = 'ephemeral-storage';
const templateOf = (group) => builderTemplate(group, { capacity: 1e9, certificates: { digest: 'd', expiry: now } });
const template = (builder = {}) => templateOf(groupWith({ storage, builder }));
const setOf = (spec) => builderSet(groupWith(spec), { volumeSize: groupWith(spec).spec.storage.size, template: {} });

describe('its objects', () => {
  test.each(['Rootless', 'UserNamespace', 'Privileged'])('a %s builder has an emptyDir with no limit', (security) => {
    const { spec } = template({ security });
    const { root } = parse(buildkitdToml(groupWith({ storage, builder: { security } }), 1e9));
    const state = spec.containers[0].volumeMounts.find(({ mountPath }) => mountPath === root);
    expect(spec.volumes).toContainEqual({ name: state.name, emptyDir: {} });
    for (const { volumeMounts = [], resources } of [...spec.containers, ...(spec.initContainers ?? [])]) {
      for (const { name } of volumeMounts) expect(spec.volumes.map((volume) => volume.name)).toContain(name);
      expect(resources.limits).toBeUndefined();
    }
  });

  test.each([
    [undefined, { requests: { cpu: '100m', memory: '256Mi', [disk]: '10Gi' } }],
    [{ limits: { memory: '1Gi' } }, { requests: { [disk]: '10Gi' }, limits: { memory: '1Gi' } }],
    [{ requests: { cpu: 2, [disk]: '1Gi' } }, { requests: { cpu: 2, [disk]: '10Gi' } }],
    [{ requests: { [disk]: '12G' } }, { requests: { [disk]: '12G' } }],
    [{ requests: { [disk]: 2e10 } }, { requests: { [disk]: 2e10 } }],
  ])('the resources %j become %j', (resources, merged) =>
    expect(template({ resources }).spec.containers[0].resources).toEqual(merged),
  );

  const key = 'node.kubernetes.io/unreachable';
  test.each([
    [[], [30]],
    [[{ key: 'spot', operator: 'Exists' }], [undefined, 30]],
    [[{ operator: 'Exists', effect: 'NoSchedule' }], [undefined, 30]],
    [[{ operator: 'Exists' }], [undefined]],
    [[{ key, operator: 'Exists', effect: 'NoExecute', tolerationSeconds: 600 }], [600]],
  ])('the tolerations %j end up with the seconds %j', (tolerations, seconds) =>
    expect(template({ tolerations }).spec.tolerations.map((each) => each.tolerationSeconds)).toEqual(seconds),
  );

  test("the Cluster Autoscaler is told that it may discard the pod's emptyDir", () => {
    const { metadata, spec } = template();
    expect(metadata.annotations['cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes']).toBe(
      spec.volumes.find(({ emptyDir }) => emptyDir).name,
    );
  });

  test('its set makes no claims', () => expect(setOf({ storage }).spec.volumeClaimTemplates).toBeUndefined());

  test.each([
    [true, {}],
    [false, { storage: { ...storage, size: '1Gi', storageClassName: 'fast' } }],
    [false, { storage, builder: { security: 'Privileged' } }],
  ])('needing a new set is %s for a change to or from %j', (expected, spec) => {
    const [ours, other] = [setOf({ storage }), setOf(spec)];
    expect([needsNewSet(ours, other), needsNewSet(other, ours)]).toEqual([expected, expected]);
  });

  test.each([
    [{}, {}, false],
    [{ storage }, {}, true],
    [{ storage }, { trust: 'Untrusted', storage: { size: '1Gi' } }, true],
    [{ storage }, { storage: { type: 'Volume' } }, false],
    [{ storage: { storageClassName: 'fast' } }, { storage }, true],
  ])('under %j, a group with %j is ephemeral: %s', (main, group, expected) =>
    expect(isEphemeral(templateOf(groupWith({ ...main, groups: [{ name: 'g', ...group }] }, 'g')))).toBe(expected),
  );
});

describe("a limit on the node's disk", () => {
  const limit = (size) => ({ builder: { resources: { limits: { [disk]: size } } } });
  const faultsOf = (spec) => {
    const { error } = poolSpecSchema.safeParse(spec);
    return error ? describeIssues(error, 'spec') : '';
  };

  test.each([
    [{ ...limit('1Gi') }, /^$/],
    [{ storage, ...limit('20Gi') }, /^$/],
    [{ storage, ...limit('10Gi') }, /^spec.builder.resources.limits\["ephemeral-storage"]: .*evict.*10Gi/],
    [{ storage, ...limit(1e9) }, /^spec.builder.resources.limits/],
    [{ ...limit('1Gi'), groups: [{ name: 'g', storage }] }, /^spec.groups\[0]: .*evict.*builder.resources/],
    [{ ...limit('1Gi'), groups: [{ name: 'g', storage, builder: { resources: {} } }] }, /^$/],
    [{ storage, groups: [{ name: 'g', ...limit('1Gi') }] }, /^spec.groups\[0].builder.resources.limits/],
  ])('in %j gives %s', (spec, message) => expect(faultsOf(spec)).toMatch(message));
});

describe('its pod', () => {
  const claim = { name: 'cache-rootless', persistentVolumeClaim: { claimName: 'cache-rootless-web-builder-0' } };
  const podWith = (volumes, status, metadata = {}) => ({
    metadata: { name: 'web-builder-0', uid: 'now', creationTimestamp: after(-600_000), ...metadata },
    spec: { nodeName: 'spot-1', volumes },
    status,
  });
  const [onNode, onClaim] = [template().spec.volumes, [claim, { name: 'cache-of-a-sidecar', emptyDir: {} }]];
  const unready = (forMs: number, containers: string, more = {}) => ({
    conditions: [
      { type: 'Ready', status: 'False', lastTransitionTime: after(-forMs) },
      { type: 'ContainersReady', status: containers },
    ],
    ...more,
  });
  const ready = { conditions: [{ type: 'Ready', status: 'True' }] };
  const leaving = { deletionTimestamp: after(3_600_000) };
  const read = (pod, more = {}) => readBuilder(pod, false, { template: {}, routers: [], now, ...more });

  test.each([
    ['its node is lost', podWith(onNode, unready(20_000, 'True')), true],
    ['its node was lost during an eviction', podWith(onNode, unready(20_000, 'True'), leaving), true],
    ['it has ended, and stays', podWith(onNode, unready(20_000, 'False', { phase: 'Succeeded' }), leaving), true],
    ['it has only just ended', podWith(onNode, unready(2000, 'False', { phase: 'Succeeded' }), leaving), false],
    ['its node may only have stumbled', podWith(onNode, unready(5000, 'True')), false],
    ['it is slow to start', podWith(onNode, unready(600_000, 'False')), false],
    ['it is being evicted', podWith(onNode, ready, leaving), false],
    ['its node is lost, but it still has a claim', podWith(onClaim, unready(600_000, 'True')), false],
  ])('when %s, abandoned is as in case %#', (_name, pod, abandoned) => expect(read(pod).abandoned).toBe(abandoned));

  test.each([
    [onNode, undefined, true],
    [onClaim, undefined, true],
    [onClaim, 'cache-rootless', true],
    [onNode, 'cache-rootless', false],
  ])('is known to a set by its claim, if the set has any (case %#)', (volumes, volume, hasVolume) =>
    expect(read(podWith(volumes, ready), { volume }).hasVolume).toBe(hasVolume),
  );

  const running = { status: { containerStatuses: [{ name: 'router', state: { running: {} } }] } };
  const says = (row) => ({ pod: running, report: { builders: [{ uid: 'now', draining: true, builds: 0, ...row }] } });
  test.each([
    ['a router has yet to save', podWith(onNode, ready), [says({}), says({ handOvers: 2 })], false],
    ['all is saved', podWith(onNode, ready), [says({}), says({})], true],
    ['no router runs', podWith(onNode, ready), [{ pod: {} }], false],
    ['no router knows of it', podWith(onNode, ready), [says({ uid: 'before' })], false],
    ['no router runs, but nothing could be saved', podWith(onNode, unready(0, 'False')), [], true],
    ['no router runs, but its volume stays', podWith(onClaim, ready), [], true],
  ])('when %s, drained is as in case %#', (_name, pod, routers, drained) =>
    expect(read(pod, { routers }).drained).toBe(drained),
  );

  const full = { name: 'buildkitd', lastState: { terminated: { exitCode: 1, message: 'no space left on device' } } };
  const noRoom = { type: 'PodScheduled', status: 'False', message: '2 Insufficient ephemeral-storage.' };
  test.each([
    ['Progressing', unready(0, 'True'), /^replacing builder web-builder-0, whose node spot-1/],
    ['DiskFull', { containerStatuses: [full] }, /node's disk is full.*lower spec.storage.size/],
    ['Unschedulable', { conditions: [noRoom] }, /lower spec.storage.size/],
  ])('%s comes with advice for a builder without a claim', (reason, status, message) =>
    expect(diagnose({ role: 'builder', pod: podWith(onNode, status), events: [], now })).toEqual({
      reason,
      message: expect.stringMatching(message),
    }),
  );

  test.each([
    [true, 'lower spec.storage.size'],
    [false, 'raise spec.storage.size'],
  ])('steps that find no space, with ephemeral %s, ask to %s', (ephemeral, remedy) => {
    const failure = { of: 'step', error: 'no space left on device', forMs: 0 };
    expect(troubleOf('web-builder-0', [{ failure }], ephemeral).message).toContain(remedy);
  });
});
