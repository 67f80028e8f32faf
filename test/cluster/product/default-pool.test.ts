import { readFileSync } from 'node:fs';
import { build, checkout, tryBuild } from '../../support/build.ts';
import { tempDir, writeFiles } from '../../support/cleanup.ts';
import { buildctl } from '../../support/clients.ts';
import { kubectl, readSecret } from '../../support/cluster/api.ts';
import { smallSpec, startPool, through } from '../../support/cluster/pool.ts';
import { placementOf } from '../../support/cluster/traffic.ts';
import { toolPath } from '../../support/images.ts';
import { mustRun } from '../../support/process.ts';

// A pool with no settings knows no registry that the node can reach, so the context brings its own shell.
const files = {
  busybox: readFileSync(toolPath('busybox')),
  input: 'first',
  Dockerfile: `FROM scratch AS runner
COPY --chmod=755 busybox /bin/sh
COPY input /
RUN --mount=type=cache,target=/cache read old </cache/last; read new </input; echo "found <$old>"; echo $new >/cache/last
FROM runner AS unwanted
RUN exit 1
`,
};

let pool, other;
beforeAll(async () => {
  [pool, other] = await Promise.all([startPool({}), startPool(smallSpec())]);
}, 300_000);

test('the documented buildctl command works, and its second run finds its cache mount', async () => {
  const cwd = tempDir({ ...files, ...(await readSecret(pool.namespace, 'web-client')) });
  const command = `buildctl --addr tcp://web.${pool.namespace}.svc:1234 --tlscacert ca.crt --tlscert tls.crt --tlskey tls.key build --frontend dockerfile.v0 --local context=. --local dockerfile=. --opt target=runner`;

  const first = await mustRun('sh', ['-c', command], { cwd });
  writeFiles(cwd, { input: 'second' });
  const second = await mustRun('sh', ['-c', command], { cwd });

  expect(first.output).toContain('found <>');
  expect(second.output).toContain('found <first>');
});

test("plain buildx is routed by the checkout's git remote", async () => {
  const context = await checkout('git@github.com:acme/shop.git', files);
  const result = await build(pool, { tool: 'buildx', context, target: 'runner' });
  expect(placementOf(result).key).toBe('github.com/acme/shop');
});

test('kubectl shows the builders and the endpoint', async () => {
  const table = await kubectl('get', 'bkp', '--namespace', pool.namespace);
  expect(table).toMatch(new RegExp(`^web +True +2 +tcp://web\\.${pool.namespace}\\.svc`, 'm'));
});

describe('refusals', () => {
  const workers = ['--timeout', '5', 'debug', 'workers'];

  test('the right certificate is the control', async () => {
    expect(await buildctl(pool, workers)).toMatchObject({ code: 0 });
  });

  test('no certificate', async () => {
    const result = await buildctl({ address: pool.address }, ['--tlscacert', pool.tls.ca, ...workers]);
    expect(result).toMatchObject({ code: 1, output: expect.stringMatching(/certificate/) });
  });

  test("another pool's certificate", async () => {
    const endpoint = { address: pool.address, tls: { ...other.tls, ca: pool.tls.ca } };
    const result = await tryBuild(endpoint, { context: files, target: 'runner' });
    expect(result).toMatchObject({ code: 1, output: expect.stringMatching(/certificate/) });
  });

  test('plain TCP', async () => {
    expect(await buildctl({ address: pool.address }, workers)).toMatchObject({ code: 1 });
  });

  test("a builder takes the routers' certificate, and not a client's", async () => {
    const { tls: inner } = await pool.endpoint('web-peer-tls');
    const builder = {
      ...through(await pool.pod('web-builder-0'), pool),
      serverName: `web-builder-0.web-builder.${pool.namespace}.svc`,
    };
    expect(await buildctl({ ...builder, tls: inner }, workers)).toMatchObject({ code: 0 });
    expect(await buildctl({ ...builder, tls: { ...pool.tls, ca: inner.ca } }, workers)).toMatchObject({ code: 1 });
  });
});
