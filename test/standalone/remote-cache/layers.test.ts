/** The layers that follow a repo to its new home. */
import { randomBytes } from 'node:crypto';
import { cpSync } from 'node:fs';
import { build } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { busybox, pushImage } from '../../support/images.ts';
import { buildctl } from '../../support/clients.ts';
import { startFleet } from '../../support/fleet.ts';
import { succeeded } from '../../support/process.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { buildProject, exported } from './projects.ts';

const mounts = { helperImage: 'busybox' };

let s3, fleet;
beforeAll(async () => {
  s3 = await startS3();
  fleet = await startFleet({ builder: { env: s3.env } });
});

async function moveToNewBuilder(router, key, name) {
  const { address } = await fleet.newBuilder(name);
  router.configure({ builders: [{ name, address }] });
  return router.logged({ message: 'layers handed over', key, to: name });
}

test.each([
  ['buildctl', 'a build that ran every step', []],
  ['buildx', 'a change, and a build with none', ['v2', 'v2']],
])('with %s, after %s, the next change at the new home downloads no layer', async (tool, _, versions) => {
  const [route, config] = [tool, { cache: { mounts, remote: s3.remote } }];
  const earlier = await fleet.newRouter({ config });
  const first = await buildProject(earlier, { tool, route });
  await exported(earlier, route);
  for (const version of versions) {
    await buildProject(earlier, { tool, route, version });
    await exported(earlier, route, 2);
  }

  // One that has seen none of these builds.
  const router = await fleet.newRouter({ config });
  const { bytes } = await moveToNewBuilder(router, route, 'b1');
  const before = s3.requests.length;
  const next = await buildProject(router, { tool, route, version: 'v3' });

  expect(bytes).toBeGreaterThan(0);
  expect(next).toMatchObject({ builder: 'b1', ran: ['compile'] });
  expect(next.files.app.split('\n')[0].slice(2)).toBe(first.files.app.split('\n')[0].slice(2));
  expect(s3.requests.slice(before).filter((request) => /^GET .*\/blobs\//.test(request))).toEqual([]);
});

test('with no remote cache, only the base image comes along', async () => {
  const rootfs = tempDir({ 'base-file': randomBytes(2 ** 20) });
  cpSync(busybox().rootfs, rootfs, { recursive: true, verbatimSymlinks: true });
  await pushImage(fleet.registry, 'library/base', { ...busybox(), rootfs });
  const context = { Dockerfile: 'FROM base\nRUN --mount=type=cache,target=/c head -c 20000000 /dev/urandom >/large\n' };
  const options = {
    route: 'plain',
    context,
    args: ['--output', `type=image,name=${fleet.registry.host}/plain,push=true`],
  };
  const router = await fleet.newRouter({ config: { cache: { mounts } } });
  const first = await build(router, options);

  const { bytes } = await moveToNewBuilder(router, 'plain', 'b2');

  expect(bytes).toBeGreaterThan(2 ** 20);
  expect(bytes).toBeLessThan(20_000_000);
  expect(first.output).toContain('extracting');
  expect((await build(router, options)).output).not.toContain('extracting');
});

test("an export's record is kept from clients", async () => {
  const builder = await fleet.newBuilder('b3');
  const router = await fleet.newRouter({ builders: [builder], config: { cache: { remote: s3.remote } } });
  await buildProject(router, { route: 'history' });
  await exported(router, 'history');

  const records = async (endpoint) =>
    succeeded(await buildctl(endpoint, ['debug', 'histories', '--format', '{{.Record.Ref}}']))
      .stdout.trim()
      .split('\n');
  const { ref } = await router.logged({ message: 'build' });
  expect(await records(builder)).toHaveLength(2);
  expect(await records(router)).toEqual([ref]);
});
