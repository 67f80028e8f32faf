import { savingOf } from '../../../src/api/cache.ts';
import { groupsIn } from '../../../src/api/pool-groups.ts';
import { poolSpecSchema } from '../../../src/api/pool-spec.ts';

const s3 = (prefix, more = {}) => ({ remote: { s3: { bucket: 'cache', region: 'r', prefix }, ...more } });
const privileged = {
  replicas: 5,
  storage: { size: '80Gi', storageClassName: 'fast' },
  builder: {
    security: 'Privileged',
    image: 'registry.test/buildkit',
    architecture: 'amd64',
    maxBuilds: 3,
    nodeSelector: { role: 'builds' },
    serviceAccountName: 'pusher',
    env: [{ name: 'TOKEN', value: 'secret' }],
    envFrom: [{ secretRef: { name: 'keys' } }],
    podAnnotations: { 'iam.test/role': 'pusher' },
    podLabels: { 'identity.test/use': 'true' },
  },
  buildkitd: {
    entitlements: ['network.host'],
    registries: [{ host: 'docker.io', mirrors: ['mirror.test'] }],
    extraConfig: 'debug = true\nInsecure-Entitlements = ["security.insecure"]',
  },
  cache: { mounts: { keepFor: '24h' }, ...s3('web/', { credentialsSecret: 'bucket' }) },
};
const specsOf = (group, main = privileged) =>
  groupsIn(poolSpecSchema.parse({ ...main, groups: [{ name: 'other', ...group }] })).map(({ spec }) => spec);

test('a trusted group that sets nothing is like the main one', () => {
  const [main, other] = specsOf({});
  expect(other).toEqual(main);
});

test('a group that sets a field keeps the others, also where the default differs', () => {
  const [main, other] = specsOf({ storage: { size: '10Gi' }, builder: { architecture: 'arm64', nodeSelector: {} } });
  expect(other.storage).toEqual({ ...main.storage, size: '10Gi' });
  expect(other.builder).toEqual({ ...main.builder, architecture: 'arm64', nodeSelector: {} });
});

test('an untrusted group inherits what is harmless, and no right', () => {
  const [, other] = specsOf({ trust: 'Untrusted' });
  expect(other).toMatchObject({
    replicas: 5,
    storage: privileged.storage,
    builder: { security: 'Rootless', maxBuilds: 3, nodeSelector: { role: 'builds' } },
    buildkitd: { entitlements: [], registries: privileged.buildkitd.registries },
    cache: { mounts: { keepFor: '24h' } },
  });
  expect(other.buildkitd.extraConfig.trim()).toBe('debug = true');
  expect(JSON.stringify(other)).not.toMatch(/pusher|secret|keys|identity|bucket|registry\.test/);
});

test('an untrusted group has the rights that it asks for itself', () => {
  const own = { builder: { security: 'Privileged', serviceAccountName: 'forks' }, cache: s3('forks/') };
  expect(specsOf({ trust: 'Untrusted', ...own })[1]).toMatchObject(own);
});

test.each([
  [undefined, { maxReplicas: 6 }, { minReplicas: 0, maxReplicas: 6 }],
  [{ minReplicas: 4, maxReplicas: 9, idleTimeout: '5m' }, { maxReplicas: 2 }, { minReplicas: 2, idleTimeout: '5m' }],
  [{ minReplicas: 1, maxReplicas: 9 }, undefined, { minReplicas: 1, maxReplicas: 9 }],
])('autoscaling of %j and %j gives %j', (main, own, expected) => {
  expect(specsOf({ autoscaling: own }, { autoscaling: main })[1].autoscaling).toMatchObject(expected);
});

const untrusted = (more) => [{ name: 'prs', trust: 'Untrusted', ...more }];
test.each([
  ['groups.1.name', [{ name: 'arm' }, { name: 'arm', trust: 'Untrusted' }]],
  ['groups.0.name', [{ name: 'main' }]],
  ['groups.0.name', [{ name: 'Arm_64' }]],
  ['groups.0.trust', [{ name: 'prs', trust: 'Fork' }]],
  ['groups.0.warmFromTrusted', [{ name: 'arm', warmFromTrusted: true }]],
  ['groups.0.cache.remote', untrusted({ cache: s3('web/') })],
  ['groups.0.cache.remote', untrusted({ cache: s3('web/forks/') })],
  ['groups.0.cache.remote', untrusted({ cache: s3(undefined) })],
  ['groups.0.cache.remote.credentialsSecret', untrusted({ cache: s3('forks/', { credentialsSecret: 'bucket' }) })],
  ['groups.0.builder.serviceAccountName', untrusted({ builder: { serviceAccountName: 'pusher' } })],
  ['groups.0.cache.remote', [...untrusted({ cache: s3('arm/') }), { name: 'arm', cache: s3('arm/') }]],
  ['groups', Array.from({ length: 17 }, (_, index) => ({ name: `g${index}` }))],
])('a wrong %s is refused: %#', (field, groups) => {
  const { error } = poolSpecSchema.safeParse({ ...privileged, groups });
  expect(error.issues.map(({ path }) => path.join('.'))).toEqual([field]);
});

describe('saveEvery', () => {
  const [mounts, s3] = [{ saveEvery: '30m' }, { s3: { bucket: 'cache', region: 'eu-west-1' } }];
  const prs = (cache?) => ({ cache: { mounts, remote: s3 }, groups: [{ name: 'prs', trust: 'Untrusted', cache }] });
  test.each([
    [{ cache: { mounts } }, /^cache.mounts.saveEvery: needs cache.remote with s3 or azblob/],
    [{ cache: { mounts, remote: { registry: { repository: 'ci/cache' } } } }, /needs cache.remote with s3 or azblob/],
    [{ cache: { mounts: { ...mounts, scope: 'Shared' }, remote: s3 } }, /needs scope: Repo/],
    [prs({ mounts }), /^groups.0.cache.mounts.saveEvery: needs cache.remote/],
  ])('is refused in %j', (spec, message) => {
    const [{ path, message: what }] = poolSpecSchema.safeParse(spec).error.issues;
    expect(`${path.join('.')}: ${what}`).toMatch(message);
  });

  test('is off in a group that inherits it without a store', () => {
    expect(groupsIn(poolSpecSchema.parse(prs())).map(({ spec }) => savingOf(spec.cache)?.everyMs)).toEqual([
      1_800_000,
      undefined,
    ]);
  });
});
