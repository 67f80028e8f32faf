import { requests } from '../../../src/api/names.ts';
import { ephemeralVolume } from '../../../src/api/pod-state.ts';
import { drainAnnotation } from '../../../src/api/router-contract.ts';
import { routerSettings } from '../../../src/controller/resources/router-settings.ts';
import { configFrom } from '../../../src/router/config/pool-watch.ts';
import { groupWith, now } from '../controller/fixtures.ts';

const onNode = { name: ephemeralVolume, emptyDir: {} };
const onClaim = { name: 'cache-rootless', persistentVolumeClaim: { claimName: 'cache-rootless-web-builder-0' } };

/** What a router makes of the one builder of an autoscaled pool, from the settings that the controller writes. */
function daemonOf({ volume = onNode, metadata = {}, scale = { awake: 1, homes: 1 }, cache = undefined }) {
  const group = groupWith({ autoscaling: { maxReplicas: 1 }, cache });
  const { data } = routerSettings(group.pool, { hostnames: [], groups: [{ group, scale }], clients: [] });
  const settings = JSON.parse(data['settings.json']);
  const pod = {
    metadata: { name: 'web-builder-0', ...metadata },
    spec: { volumes: [volume] },
    status: { conditions: [{ type: 'Ready', status: 'True' }] },
  };
  return configFrom(settings, { pool: 'web', namespace: 'ci' })([pod]).groups[0].daemons[0];
}

test.each([
  ['a rollout', { metadata: { annotations: { [drainAnnotation]: now.toISOString() } } }],
  ["a person's drain", { metadata: { annotations: { [requests.drain]: 'true' } } }],
  ['an eviction', { metadata: { deletionTimestamp: new Date(Date.now() + 3_600_000) } }],
  ['scaling in', { scale: { awake: 0, homes: 0 } }],
  ['going to sleep', { scale: { awake: 0, homes: 1 } }],
])('in %s an ephemeral builder is draining and ready', (_name, state) =>
  expect(daemonOf(state)).toMatchObject({ ephemeral: true, draining: true, ready: true }),
);

test.each([
  ['a claim', { volume: onClaim }, { ephemeral: false, willReturn: true }],
  ["its node's disk", {}, { ephemeral: true, willReturn: false }],
  [
    "its node's disk, and saves",
    { cache: { mounts: { saveEvery: '30m' }, remote: { s3: { bucket: 'cache', region: 'eu-west-1' } } } },
    { ephemeral: true, willReturn: true },
  ],
])('a builder with %s', (_name, state, daemon) => expect(daemonOf(state)).toMatchObject(daemon));
