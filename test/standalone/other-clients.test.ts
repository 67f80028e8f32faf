/** The ways in which a source, a frontend or a build argument may come, other than a plain `build`. */
import { buildFiles, cacheMountProbe, tryBuild } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { buildx, tools } from '../support/clients.ts';
import { startFleet } from '../support/fleet.ts';
import { serveGit } from '../support/git.ts';
import { pushImage } from '../support/images.ts';
import { libraryBuild, strictFrontend } from '../support/library-client.ts';
import { succeeded } from '../support/process.ts';
import { startS3 } from '../support/stores/s3.ts';
import { exported, project, routerConfig } from './remote-cache/projects.ts';

let fleet, router, cold, lone;
beforeAll(async () => {
  const s3 = await startS3();
  fleet = await startFleet({ builder: { env: s3.env }, router: { config: routerConfig(s3.remote) } });
  router = fleet.router;
  [lone, cold] = await Promise.all([
    fleet.newBuilder('lone'),
    fleet.newBuilder('b1').then((other) => fleet.newRouter({ builders: [other] })),
  ]);
});

const keyIn = ({ output }) => /pool\] (\S+): b\d/.exec(output)[1];

describe('a git context names its repo', () => {
  let url;
  beforeAll(async () => {
    const bakeFile = { target: { default: { context: 'api' }, root: { dockerfile: 'api/Dockerfile' } } };
    ({ url } = await serveGit({
      'api/Dockerfile': 'FROM scratch\nCOPY . /\n',
      'docker-bake.json': JSON.stringify(bakeFile),
      'compose.yaml': 'services: { web: { build: api } }',
    }));
  });

  test.each(
    [
      ['a fragment', () => ['build', `${url}#main:api`]],
      ['a query', () => ['build', `${url}?ref=main&subdir=api`]],
      [
        'a query that is sent as an input',
        () => ['build', `${url}?ref=main&subdir=api`],
        { BUILDX_SEND_GIT_QUERY_AS_INPUT: 'true' },
      ],
      ['a remote bake file, for a directory', () => ['bake', `${url}#main`]],
      ['a remote bake file, for the root', () => ['bake', `${url}#main`, 'root']],
      ['a remote Compose file', () => ['bake', '--file', 'compose.yaml', `${url}#main`, 'web']],
      ['a local bake file', () => ['bake', '--file', 'local.json']],
    ].map(([name, args, env = {}]) => [name, args, env]),
  )('in %s', async (_, args, env) => {
    const cwd = tempDir({ 'local.json': JSON.stringify({ target: { default: { context: `${url}#main:api` } } }) });
    expect(keyIn(succeeded(await buildx(router, args(), { cwd, env })))).toBe('127.0.0.1/shop');
  });
});

test("Compose's build arguments name a repo", async () => {
  const compose = 'services: { web: { build: { context: ., args: { BUILDKIT_POOL_ROUTE: composed } } } }';
  const cwd = tempDir({ 'compose.yaml': compose, Dockerfile: 'FROM scratch\nCOPY . /\n' });
  expect(keyIn(succeeded(await buildx(router, ['bake'], { cwd })))).toBe('composed');
});

describe.each(['solve', 'gateway', 'reading'])("a program on BuildKit's library, in the style %s,", (style) => {
  const build = (endpoint, repo, context, more = {}) =>
    libraryBuild(endpoint, style, context, { 'build-arg:BUILDKIT_POOL_ROUTE': `${style}-${repo}`, ...more });

  test("names its repo, and so keeps that repo's cache mounts apart", async () => {
    const mark = async (repo, name) =>
      succeeded(await build(router, repo, cacheMountProbe, { 'build-arg:MARK': `${style}-${name}` }));
    const builds = [await mark('shop', 'a'), await mark('docs', 'b'), await mark('shop', 'c')];
    expect(builds.map(keyIn)).toEqual([`${style}-shop`, `${style}-docs`, `${style}-shop`]);
    expect(builds.map(({ files }) => files.found)).toEqual(['', '', `${style}-a\n`]);
  });

  test('has a remote cache', async () => {
    const { files } = succeeded(await build(router, 'cached', project('v1')));
    await exported(router, `${style}-cached`);
    expect(succeeded(await build(cold, 'cached', project('v1'))).files).toEqual(files);
  });

  test.each([
    ['a step that fails', 'FROM busybox\nRUN exit 3', 1],
    ['a Dockerfile that cannot be read', 'EXECUTE true', 1],
    ['an empty result', 'FROM scratch', 0],
  ])('ends as on a lone daemon, for %s', async (_, Dockerfile, expected) => {
    const endOn = async (endpoint) => {
      const { code, output } = await libraryBuild(endpoint, style, { Dockerfile });
      return { code, error: code && output.trim().split('\n').at(-1) };
    };
    const direct = await endOn(lone);
    expect([direct.code, await endOn(router)]).toEqual([expected, direct]);
  });
});

test('a program that sends a definition with its Solve builds, under its key', async () => {
  const options = { script: 'cp /src/file /out/', 'build-arg:BUILDKIT_POOL_ROUTE': 'defined' };
  const built = succeeded(await libraryBuild(router, 'definition', { file: 'text' }, options));
  expect([keyIn(built), built.files]).toEqual(['defined', { file: 'text' }]);
});

describe('a frontend that takes only the arguments that it declares', () => {
  const context = { Dockerfile: '# syntax=acme/strict\nname: package\n' };
  beforeAll(() => pushImage(fleet.registry, 'acme/strict', strictFrontend()));

  test.each(tools)('builds with %s', async (tool) => {
    const { files, output } = await buildFiles(router, { tool, context, buildArgs: { VERSION: tool } });
    expect(files).toEqual({ version: tool });
    expect(output).not.toContain('unknown argument');
  });

  test("refuses the client's own argument as on a lone daemon", async () => {
    for (const endpoint of [lone, router]) {
      const { code, output } = await tryBuild(endpoint, { context, buildArgs: { OTHER: '1' } });
      expect([code, output.match(/unknown argument \w+/)[0]]).toEqual([1, 'unknown argument OTHER']);
    }
  });
});
