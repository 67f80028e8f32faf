import { execFileSync } from 'node:child_process';
import { checkout, readFiles, startBuild, stepLogs, tryBuild } from '../../support/build.ts';
import { pruneToNothing } from '../../support/builder.ts';
import { tempDir } from '../../support/cleanup.ts';
import { buildx, startBuildctl } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { serveGit } from '../../support/git.ts';
import { architecture } from '../../support/images.ts';
import { savedDefinition } from '../../support/library-client.ts';
import { reach } from '../../support/network.ts';
import { succeeded } from '../../support/process.ts';
import { startRegistry } from '../../support/registry.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { buildProject, exported, exportsCounted, project, routerConfig } from './projects.ts';

/** `router` and `cold` each have a builder of their own, so the store is all that they share. */
let s3, fleet, router, cold, privateRegistry;
beforeAll(async () => {
  [s3, privateRegistry] = await Promise.all([startS3(), startRegistry({ password: true })]);
  const builder = { env: s3.env, registries: [privateRegistry] };
  fleet = await startFleet({ builder, router: { config: routerConfig(s3.remote) } });
  router = fleet.router;
  cold = await fleet.newRouter({ builders: [await fleet.newBuilder('b1')] });
});

const manifestsWritten = (route) =>
  s3.requests
    .map((request) => /^PUT \/cache\/web\/manifests\/([^?]+)/.exec(request)?.[1])
    .filter((name) => name?.startsWith(route));

/** Holds uploads during `task`, and gives the builds in it a way to wait until one is stuck. */
async function withUploadsHeld(task) {
  const [release, before] = [s3.holdUploads(), s3.requests.length];
  const stuck = () => eventually(() => s3.requests.slice(before).some((request) => request.startsWith('PUT')));
  return task(stuck).finally(release);
}

test('clients do not wait for exports, and each makes way for the next of its name', async () => {
  const last = await withUploadsHeld(async (stuck) => {
    await buildProject(router, { route: 'busy', version: 'v1' });
    await stuck();
    await buildProject(router, { route: 'busy', version: 'v2' });
    return buildProject(router, { route: 'busy', version: 'v3' });
  });
  await exported(router, 'busy');
  expect(await exportsCounted(router, 'merged')).toBe(2);
  expect(manifestsWritten('busy')).toHaveLength(1);
  expect(await buildProject(cold, { route: 'busy', version: 'v3' })).toMatchObject({ ran: [], files: last.files });
});

test('a build never runs beside an export that has outlasted its client, and so shows what is cached as such', async () => {
  await withUploadsHeld(async (stuck) => {
    await buildProject(router, { route: 'lender' });
    await stuck();
    const { ran, output } = await buildProject(router, { route: 'lender' });
    expect([ran, output]).toEqual([[], expect.stringContaining('CACHED')]);
  });
  await exported(router, 'lender');
});

test('an export that is stopped while it compresses leaves nothing that a prune cannot take', async () => {
  const builder = await fleet.newBuilder('compressing');
  const alone = await fleet.newRouter({ builders: [builder] });
  const large = project('v1').Dockerfile.replace('echo compile &&', 'head -c 100000000 /dev/urandom >/large &&');
  await withUploadsHeld(async () => {
    await buildProject(alone, { route: 'large', context: { ...project('v1'), Dockerfile: large } });
    await buildProject(alone, { route: 'large' });
  });
  await exported(alone, 'large');
  expect(await exportsCounted(alone, 'merged')).toBe(1);
  await pruneToNothing(builder);
});

// While an export holds a build's steps, a second build with the same steps is given their results.
describe('an export ends before its build does, and the build says so', () => {
  async function buildSlowly(options) {
    const client = await withUploadsHeld(async () => {
      const client = await startBuild(router, { context: project('v1'), ...options });
      await client.printed('[pool] exporting the cache now');
      return client;
    });
    succeeded(await client.done);
    expect(manifestsWritten(options.route)).toHaveLength(1);
  }

  test('for a branch, so the next build sees a new commit', async () => {
    const repo = await serveGit(project('old'));
    const options = { route: 'moving', tool: 'buildx', source: `${repo.url}#main` };
    await buildSlowly(options);
    await repo.push({ version: 'new' });
    expect((await buildProject(router, options)).files.app).toMatch(/^new/);
  });

  test('for saved LLB, so the next build of it sees a changed file', async () => {
    const input = savedDefinition('cp /src/version /out/');
    function buildSaved(version) {
      const dest = tempDir();
      const args = ['--local', `context=${tempDir({ version })}`, '--output', `type=local,dest=${dest}`];
      const client = startBuildctl(router, ['build', ...args], { input });
      return { ...client, built: () => client.done.then(succeeded).then(() => readFiles(dest).version) };
    }
    const first = await withUploadsHeld(async () => {
      const client = buildSaved('one');
      await client.printed('[pool] exporting the cache now');
      return client;
    });
    expect([await first.built(), await buildSaved('second').built()]).toEqual(['one', 'second']);
  });

  test('for --no-cache, so the next such build runs its steps', async () => {
    const options = { route: 'nightly', args: ['--no-cache'] };
    await buildSlowly(options);
    const built = await buildProject(router, options);
    expect(built.ran).toEqual(['install', 'compile']);
    expect(await buildProject(cold, { route: 'nightly' })).toMatchObject({ ran: [], files: built.files });
  });
});

test('a build that changed nothing exports nothing', async () => {
  await buildProject(router, { route: 'same' });
  await exported(router, 'same');
  const skipped = await exportsCounted(router, 'skipped');
  await buildProject(router, { route: 'same' });
  await eventually(async () => (await exportsCounted(router, 'skipped')) === skipped + 1);
  expect(manifestsWritten('same')).toHaveLength(1);
});

test('each repo and target has a cache of its own, named for the architecture too', async () => {
  const builds = [{ route: 'named-a' }, { route: 'named-b' }, { route: 'named-a', target: 'tests' }];
  const results = [];
  for (const options of builds) results.push(await buildProject(router, options));
  await Promise.all([exported(router, 'named-a', 2), exported(router, 'named-b')]);

  const names = manifestsWritten('named').map((name) => name.replace(/-\w+$/, ''));
  expect(names.sort()).toEqual(['named-a', 'named-a-tests', 'named-b'].map((name) => `${name}-${architecture}`).sort());
  for (const [index, options] of builds.entries()) {
    expect(await buildProject(cold, options)).toMatchObject({ ran: [], files: results[index].files });
  }
});

describe('each Dockerfile of a monorepo has a cache of its own', () => {
  const services = ['api', 'web'];
  const files = Object.fromEntries(
    services.flatMap((name) => [
      [`${name}/Dockerfile`, project(name).Dockerfile.replace('COPY version', `COPY ${name}/version`)],
      [`${name}/version`, name],
    ]),
  );

  test.each([
    ['buildx', (name) => ['--file', `${name}/Dockerfile`]],
    ['buildctl', (name) => ['--local', `dockerfile=${name}`, '--output', `type=image,name=acme/${name}`]],
  ])('with %s', async (tool, argsFor) => {
    const route = `mono-${tool}`;
    const context = await checkout(`git@github.com:acme/${route}.git`, files);
    const build = (endpoint, name) => buildProject(endpoint, { tool, route, context, args: argsFor(name) });
    const built = [];
    for (const name of services) {
      built.push(await build(router, name));
      await exported(router, route, built.length);
    }
    for (const [index, name] of services.entries())
      expect(await build(cold, name)).toMatchObject({ ran: [], files: built[index].files });
  });

  test('and finds the one that they shared in release 0.1.0', async () => {
    const context = await checkout('git@github.com:acme/upgraded.git', {
      ...files,
      Dockerfile: files['api/Dockerfile'],
    });
    const options = { tool: 'buildx', route: 'upgraded', context };
    // A Dockerfile at the root still has that name.
    const built = await buildProject(router, options);
    await exported(router, 'upgraded');
    const again = await buildProject(cold, { ...options, args: ['--file', 'api/Dockerfile'] });
    expect(again).toMatchObject({ ran: [], files: built.files });
  });
});

test('a router that is told to stop first finishes its exports', async () => {
  const leaving = await fleet.newRouter();
  await withUploadsHeld(async (stuck) => {
    await buildProject(leaving, { route: 'leaving' });
    await stuck();
    void leaving.kill('SIGTERM');

    await eventually(() =>
      reach(leaving.port).then(
        () => false,
        () => true,
      ),
    );
  });
  expect(await leaving.process().done).toMatchObject({ code: 0 });
  expect((await buildProject(cold, { route: 'leaving' })).ran).toEqual([]);
});

test("an export needs neither the client's secrets nor its registry login", async () => {
  const Dockerfile = project('v1')
    .Dockerfile.replace('busybox', `${privateRegistry.host}/busybox`)
    .replace('RUN echo compile', 'RUN --mount=type=secret,id=TOKEN,required echo compile');
  const options = {
    route: 'private',
    context: { ...project('v1'), Dockerfile },
    args: ['--secret', 'id=TOKEN,env=TOKEN'],
    env: { ...privateRegistry.loginEnv, TOKEN: 'token' },
  };
  const built = await buildProject(router, options);
  await exported(router, 'private');
  expect(await buildProject(cold, options)).toMatchObject({ ran: [], files: built.files });
});

test('every platform of a build is exported', async () => {
  const Dockerfile = project('v1')
    .Dockerfile.replace('busybox', '--platform=$BUILDPLATFORM busybox')
    .replace('COPY version', 'ARG TARGETARCH\nCOPY version');
  const options = {
    tool: 'buildx',
    route: 'platforms',
    context: { ...project('v1'), Dockerfile },
    args: ['--platform', 'linux/amd64,linux/arm64'],
  };
  const built = await buildProject(router, options);
  await exported(router, 'platforms');
  expect(await buildProject(cold, options)).toMatchObject({ ran: [], files: built.files });
});

test('every target of a bake is exported', async () => {
  const target = (name) => ({
    context: name,
    args: { BUILDKIT_POOL_ROUTE: 'baked' },
    output: [`type=local,dest=out/${name}`],
  });
  const files = ['api', 'web'].flatMap((name) =>
    Object.entries(project(name)).map(([file, text]) => [`${name}/${file}`, text]),
  );
  const bake = async (endpoint) => {
    const cwd = await checkout('git@github.com:acme/baked.git', {
      ...Object.fromEntries(files),
      'docker-bake.json': JSON.stringify({ target: { api: target('api'), web: target('web') } }),
    });
    const { output } = succeeded(await buildx(endpoint, ['bake', 'api', 'web'], { cwd }));
    return { ran: stepLogs(output), files: readFiles(`${cwd}/out`) };
  };
  const built = await bake(router);
  await eventually(() => manifestsWritten('baked').length === 2);
  await exported(router, 'baked', 2);
  expect(await bake(cold)).toEqual({ ran: [], files: built.files });
});

test('a failed build leaves the last export in place', async () => {
  const built = await buildProject(router, { route: 'failing' });
  await exported(router, 'failing');
  const context = { Dockerfile: 'FROM busybox\nRUN false' };
  expect((await tryBuild(router, { route: 'failing', context })).code).toBe(1);
  expect(await buildProject(cold, { route: 'failing' })).toMatchObject({ ran: [], files: built.files });
  // Not the store's requests: the other router writes the manifest too.
  expect(router.logs('cache exported').filter(({ key }) => key === 'failing')).toHaveLength(1);
});

test('a git context is exported, and a context on standard input', async () => {
  const repo = await serveGit(project('v1'));
  const input = execFileSync('tar', ['-c', '-C', tempDir(project('v1')), '.']);
  for (const options of [
    { route: 'git', source: repo.url },
    { route: 'piped', tool: 'buildx', source: '-', input },
  ]) {
    const built = await buildProject(router, options);
    await exported(router, options.route);
    expect(await buildProject(cold, options)).toMatchObject({ ran: [], files: built.files });
  }
});

test("the client's own cache flags apply beside the pool's", async () => {
  const dir = tempDir();
  const built = await buildProject(router, {
    route: 'own',
    args: ['--export-cache', `type=local,dest=${dir},mode=max`],
  });
  await exported(router, 'own');
  expect(await buildProject(cold, { route: 'own' })).toMatchObject({ ran: [], files: built.files });

  // This pool's store is empty, so only the client's cache can help.
  const config = routerConfig({ s3: { ...s3.remote.s3, prefix: 'other/' } });
  const other = await fleet.newRouter({ builders: [await fleet.newBuilder('b2')], config });
  const imported = await buildProject(other, { route: 'own', args: ['--import-cache', `type=local,src=${dir}`] });
  expect(imported).toMatchObject({ ran: [], files: built.files });
});
