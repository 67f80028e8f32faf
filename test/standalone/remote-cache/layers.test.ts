/** The layers that follow a repo to its new home. */
import { randomBytes } from 'node:crypto';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Link } from '../../../src/buildkit/link.ts';
import { copyChains } from '../../../src/router/hand-over/layers.ts';
import { build } from '../../support/build.ts';
import { pruneToNothing, startBuilder } from '../../support/builder.ts';
import { tempDir } from '../../support/cleanup.ts';
import { busybox, digestOf, pushImage } from '../../support/images.ts';
import { startFleet } from '../../support/fleet.ts';
import { smallDisk } from '../../support/small-disk.ts';
import { startAzure } from '../../support/stores/azure.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { buildProject, exported } from './projects.ts';

const mounts = { helperImage: 'busybox' };

let s3, azure, fleet;
beforeAll(async () => {
  [s3, azure] = await Promise.all([startS3(), startAzure()]);
  fleet = await startFleet({ builder: { env: s3.env } });
});

const layerRequests = (requests, method) => requests.filter((one) => one.startsWith(method) && one.includes('/blobs'));

async function moveToNewBuilder(router, key, name, options) {
  const { address } = await fleet.newBuilder(name, options);
  router.configure({ builders: [{ name, address }] });
  return router.logged({ message: 'layers handed over', key, to: name });
}

test.each([
  ['S3', 'buildctl', 'a change', ['v2']],
  ['S3', 'buildx', 'a change, and a build with none', ['v2', 'v2']],
  ['Azure', 'buildctl', 'a change', ['v2']],
])('with %s and %s, after %s, the next change at the new home downloads no layer', async (name, tool, _, versions) => {
  const store = name === 'S3' ? s3 : azure;
  const [route, config] = [`${name}-${tool}`.toLowerCase(), { cache: { mounts, remote: store.remote } }];
  const builders = name === 'S3' ? fleet.builders : [await fleet.newBuilder('b0', { env: store.env })];
  const earlier = await fleet.newRouter({ builders, config });
  const first = await buildProject(earlier, { tool, route });
  await exported(earlier, route);
  for (const version of versions) {
    await buildProject(earlier, { tool, route, version });
    await exported(earlier, route, 2);
  }

  // One that has seen none of these builds.
  const router = await fleet.newRouter({ builders, config });
  const { bytes } = await moveToNewBuilder(router, route, 'b1', { env: store.env });
  const earlierRequests = store.requests.splice(0);
  const next = await buildProject(router, { tool, route, version: 'v3' });

  expect(bytes).toBeGreaterThan(0);
  expect(next).toMatchObject({ builder: 'b1', ran: ['compile'] });
  expect(next.files.app.split('\n')[0].slice(2)).toBe(first.files.app.split('\n')[0].slice(2));
  expect(layerRequests(earlierRequests, 'PUT')).not.toEqual([]);
  expect(layerRequests(store.requests, 'GET')).toEqual([]);
});

test('a layer that the last build made, and did not put in an image, comes along too', async () => {
  const router = await fleet.newRouter({ config: { cache: { mounts, remote: s3.remote } } });
  await buildProject(router, { route: 'fresh' });
  await exported(router, 'fresh');

  await moveToNewBuilder(router, 'fresh', 'b3', { env: s3.env });
  s3.requests.splice(0);
  const next = await buildProject(router, { route: 'fresh', version: 'v2' });

  expect(next).toMatchObject({ builder: 'b3', ran: ['compile'], warnings: [] });
  expect(layerRequests(s3.requests, 'GET')).toEqual([]);
});

test('with a registry cache, the next change at the new home unpacks no layer', async () => {
  const remote = { registry: { repository: `${fleet.registry.host}/ci/cache` } };
  const router = await fleet.newRouter({ config: { cache: { mounts, remote } } });
  await buildProject(router, { route: 'registry' });
  await buildProject(router, { route: 'registry', version: 'v2' });

  await moveToNewBuilder(router, 'registry', 'b5');
  const next = await buildProject(router, { route: 'registry', version: 'v3' });

  expect(next).toMatchObject({ builder: 'b5', ran: ['compile'] });
  expect(next.output).not.toContain('extracting');
});

test('with no remote cache and a router that has no keys, only the base image comes along', async () => {
  const rootfs = tempDir({ 'base-file': randomBytes(2 ** 20) });
  cpSync(busybox().rootfs, rootfs, { recursive: true, verbatimSymlinks: true });
  await pushImage(fleet.registry, 'library/base', { ...busybox(), rootfs });
  const context = { Dockerfile: 'FROM base\nRUN --mount=type=cache,target=/c head -c 20000000 /dev/urandom >/large\n' };
  const options = {
    route: 'plain',
    context,
    args: ['--output', `type=image,name=${fleet.registry.host}/plain,push=true`],
  };
  const config = { stateFile: join(tempDir(), 'routes.json'), cache: { mounts } };
  const router = await fleet.newRouter({ config });
  const first = await build(router, options);
  await router.kill('SIGTERM');
  await router.start();

  const { bytes } = await moveToNewBuilder(router, 'plain', 'b2');

  expect(bytes).toBeGreaterThan(2 ** 20);
  expect(bytes).toBeLessThan(20_000_000);
  expect(first.output).toContain('extracting');
  expect((await build(router, options)).output).not.toContain('extracting');
});

test('layers that would crowd the new home stay behind, and the build there passes', async () => {
  const router = await fleet.newRouter({ config: { cache: { mounts } } });
  await build(router, {
    route: 'crowded',
    context: { Dockerfile: 'FROM busybox\nRUN --mount=type=cache,target=/c true\n' },
    args: ['--output', `type=image,name=${fleet.registry.host}/crowded`],
  });
  const root = await smallDisk(400);
  const { address } = await fleet.newBuilder('b4', { config: { root: join(root, 'state') } });
  writeFileSync(join(root, 'other-work'), Buffer.alloc(360 * 2 ** 20));

  router.configure({ builders: [{ name: 'b4', address }] });

  const { error } = await router.logged({ message: 'layers not handed over', key: 'crowded' });
  expect(error).toBe('the new home has too little free space');
  expect(await buildProject(router, { route: 'crowded' })).toMatchObject({ builder: 'b4' });
});

test.each([undefined, 'oldest'])(
  'a layer that the old home collects during the copy leaves nothing in use at the new one (%s)',
  async (release) => {
    const builders = await Promise.all([
      startBuilder({ name: 'old' }),
      startBuilder({ name: 'new', release, registries: [fleet.registry] }),
    ]);
    const [from, to] = await Promise.all(
      builders.map(({ name, address }) => Link.dial(name, { path: address.slice('unix://'.length) })),
    );
    const mediaType = 'application/vnd.oci.image.layer.v1.tar+gzip';
    const collected = { mediaType, digest: digestOf('collected'), diffId: digestOf('unpacked'), size: 100 };

    const route = { source: from, target: { use: (task) => task(to) }, helperImage: 'busybox' };
    const copying = copyChains([[collected]], route, AbortSignal.timeout(60_000));

    await expect(copying).rejects.toThrow(`${collected.digest}: not found`);
    for (const link of [from, to]) link.close();
    await pruneToNothing(builders[1]);
  },
);
