import fc from 'fast-check';
import { cacheSchema } from '../../../src/api/cache.ts';
import { durationMs } from '../../../src/api/duration.ts';
import { poolSpecSchema } from '../../../src/api/pool-spec.ts';
import { describeIssues } from '../../../src/api/schema.ts';
import { formatSize, sizeBytes } from '../../../src/api/size.ts';

test('an empty spec is a whole pool, and parsing it again changes nothing', () => {
  const spec = poolSpecSchema.parse({});
  expect(spec).toMatchObject({
    replicas: 2,
    storage: { size: '50Gi', whenDeleted: 'Retain' },
    builder: { security: 'Rootless', maxBuilds: 8, drainTimeout: '1h' },
    buildkitd: { maxParallelism: 8, entitlements: [] },
    cache: { mounts: { scope: 'Repo', keepFor: '336h' } },
    routing: { waitForHome: '30s', queueTimeout: '10m', announce: true },
    router: { replicas: 2, service: { type: 'ClusterIP' }, drainTimeout: '1h' },
    tls: { duration: '2160h' },
  });
  expect(poolSpecSchema.parse(JSON.parse(JSON.stringify(spec)))).toEqual(spec);
});

test.each([
  [{ storage: { size: '50GB' } }, /^spec.storage.size: must be a size such as 50Gi/],
  [{ buildkitd: { extraConfig: 'a = 1\nb = ' } }, /^spec.buildkitd.extraConfig: .*line 2/],
  [{ buildkitd: { extraConfig: 'Root = "/"' } }, /may not set Root/],
  [{ buildkitd: { extraConfig: 'grpc.tls.ca = ""' } }, /may not set grpc/],
  [{ buildkitd: { registries: [{ host: 'https://docker.io' }] } }, /^spec.buildkitd.registries\[0\].host: .*no scheme/],
  [{ cache: { remote: {} } }, /^spec.cache.remote: set exactly one/],
  [{ cache: { remote: { registry: { repository: 'r.test/cache:latest' } } } }, /without a scheme or a tag/],
  [{ cache: { remote: { s3: { bucket: 'b', region: 'r', endpoint: 'https://me:pw@s3' } } } }, /without credentials/],
  [{ router: { hostnames: ['*.example.com'] } }, /^spec.router.hostnames\[0\]/],
  [{ tls: { duration: '30000h' } }, /^spec.tls.duration: must be between 1m and 26280h/],
])('%j is refused', (spec, message) => {
  expect(describeIssues(poolSpecSchema.safeParse(spec).error, 'spec')).toMatch(message);
});

test("a router's cache settings have no place for credentials", () => {
  const remote = { s3: { bucket: 'b', region: 'r' } };
  expect(cacheSchema.safeParse({ remote }).success).toBe(true);
  expect(cacheSchema.safeParse({ remote: { ...remote, credentialsSecret: 'cloud' } }).success).toBe(false);
});

test.each([
  ['90s', 90_000],
  ['1h30m', 5_400_000],
])('%s is %d ms', (duration, ms) => expect(durationMs(duration)).toBe(ms));

test.each([
  ['50Gi', 50 * 2 ** 30],
  ['1.5Ti', 1.5 * 2 ** 40],
  ['500M', 500e6],
  ['2k', 2000],
  ['1048576', 2 ** 20],
  ['5e9', 5e9],
  ['1181116006400m', 1_181_116_007],
])('%s is %d bytes', (quantity, bytes) => expect(sizeBytes(quantity)).toBe(bytes));

test('a size is shown to within a twentieth', () => {
  const isClose = (bytes: number) => Math.abs(sizeBytes(formatSize(bytes)) - bytes) <= bytes / 19;
  fc.assert(fc.property(fc.maxSafeNat(), isClose), { seed: 1 });
});
