import { register } from '../../../src/cli/buildx.ts';
import { build, buildFiles, poolLines, readFiles } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { buildctl, tools } from '../../support/clients.ts';
import { platformsOf } from '../../support/images.ts';
import { mustRun, run, succeeded } from '../../support/process.ts';
import { placed, trivial } from '../router/gate.ts';
import { marksByPlatform, startTwoArchitectures } from './pools.ts';

let pool, router;
beforeAll(async () => {
  ({ router } = pool = await startTwoArchitectures());
});

const both = ['linux/amd64', 'linux/arm64'];
const forPlatform = (tool, platform) =>
  tool === 'buildx' ? ['--platform', platform] : ['--opt', `platform=${platform}`];
const buildersIn = (output) => poolLines(output).map((line) => placed(line).builder);

function pushing(repository, mark) {
  const tag = `${pool.registry.host}/${repository}`;
  return ['--platform', both.join(), '--build-arg', `MARK=${mark}`, '--tag', tag, '--push'];
}

/** buildx as `bkpool connect` leaves it. */
async function connected({ address, tls }, platforms = both, env = { DOCKER_CONFIG: tempDir() }) {
  const options = { cacert: tls.ca, cert: tls.cert, key: tls.key };
  const command = ['env', `DOCKER_CONFIG=${env.DOCKER_CONFIG}`, 'buildx'];
  await register(command, { name: 'pool', address, options, platforms, use: true });
  return { env, build: (...args) => run('buildx', ['build', ...args, '.'], { cwd: tempDir(marksByPlatform), env }) };
}

test('one build pushes one index from two groups, and each platform finds its own cache mount the next time', async () => {
  const buildx = await connected(router);

  const first = succeeded(await buildx.build(...pushing('shop', 'first')));
  expect(buildersIn(first.output).sort()).toEqual(['arm0', 'b0']);
  expect(await platformsOf(pool.registry, 'shop')).toEqual(both);

  succeeded(await buildx.build(...pushing('shop', 'second')));
  const dest = tempDir();
  const context = {
    Dockerfile: both
      .map((platform, index) => `FROM --platform=${platform} ${pool.registry.host}/shop AS s${index}\n`)
      .join('')
      .concat('FROM scratch\nCOPY --from=s0 /found /amd64\nCOPY --from=s1 /found /arm64\n'),
  };
  await build(pool.b0, { context, args: ['--output', `type=local,dest=${dest}`] });
  expect(readFiles(dest)).toEqual({ amd64: 'amd64-first\n', arm64: 'arm64-first\n' });
});

test('several such builds at once each get their own two results', async () => {
  const buildx = await connected(router);
  const names = ['one', 'two', 'three', 'four'];
  await Promise.all(names.map((name) => buildx.build(...pushing(name, name)).then(succeeded)));
  for (const name of names) expect(await platformsOf(pool.registry, name)).toEqual(both);
});

test('a bake for two platforms pushes an index of each target', async () => {
  const { env } = await connected(router);
  const target = (name) => ({ platforms: both, args: { MARK: name }, tags: [`${pool.registry.host}/${name}`] });
  const file = { group: { default: { targets: ['api', 'web'] } }, target: { api: target('api'), web: target('web') } };
  const cwd = tempDir({ ...marksByPlatform, 'docker-bake.json': JSON.stringify(file) });
  await mustRun('buildx', ['bake', '--push'], { cwd, env });
  for (const name of ['api', 'web']) expect(await platformsOf(pool.registry, name)).toEqual(both);
});

test.each(
  tools.flatMap((tool) => [
    [tool, 'linux/arm64', 'arm0'],
    [tool, 'linux/arm/v7', 'arm0'],
    [tool, 'linux/amd64', 'b0'],
    [tool, 'linux/riscv64', 'b0'],
    [tool, 'linux/arm64,linux/amd64', 'b0'],
  ]),
)('%s on one connection: a build for %s goes to %s', async (tool, platform, builder) => {
  const { output } = await build(router, { tool, context: trivial, route: 'shop', args: forPlatform(tool, platform) });
  expect(buildersIn(output)).toEqual([builder]);
});

test.each(tools)(
  "%s: a build that names no platform is for the main group's, and one for arm64 is native",
  async (tool) => {
    const Dockerfile =
      'FROM scratch\nARG BUILDPLATFORM TARGETPLATFORM\nCOPY <<END /is\n$BUILDPLATFORM $TARGETPLATFORM\nEND\n';
    const platformsFor = async (args) => (await buildFiles(router, { tool, context: { Dockerfile }, args })).files.is;
    expect(await platformsFor([])).toBe('linux/amd64 linux/amd64\n');
    expect(await platformsFor(forPlatform(tool, 'linux/arm64'))).toBe('linux/arm64 linux/arm64\n');
  },
);

test('the pool lists one worker with the platforms of all groups, also after a restart with one group away', async () => {
  const stateFile = `${tempDir()}/state.json`;
  const other = await pool.newRouter({ stateFile });
  async function listed() {
    const { stdout } = succeeded(await buildctl(other, ['debug', 'workers', '--format', '{{json .}}']));
    return JSON.parse(stdout).map(({ platforms }) => platforms.map(({ architecture }) => architecture));
  }
  const before = await listed();
  expect(before).toEqual([expect.arrayContaining(['amd64', 'arm64'])]);
  expect(before[0][0]).toBe('amd64');

  await other.kill('SIGTERM');
  const [b0, arm0] = other.config.builders;
  other.configure({ builders: [b0, { ...arm0, address: 'unix:///nowhere' }] });
  await other.start();
  expect(await listed()).toEqual(before);
  await other.kill();
});

test('two nodes at a pool that has one architecture give a right index or a clear error', async () => {
  const lone = await pool.newRouter({ builders: [{ name: 'b0', address: pool.b0.address }] });
  const buildx = await connected(lone);
  const { code, output } = await buildx.build(
    '--platform',
    both.join(),
    '--push',
    '--tag',
    `${pool.registry.host}/lone`,
  );
  if (code === 0) expect(await platformsOf(pool.registry, 'lone')).toEqual(both);
  else expect(output).toContain('run `bkpool connect` again');
  await lone.kill();
});

test('registering again with fewer platforms leaves no node behind', async () => {
  const { env } = await connected(router);
  await connected(router, [], env);
  const { stdout } = await mustRun('buildx', ['inspect', 'pool'], { env });
  expect(stdout.match(/^Endpoint:/gm)).toHaveLength(1);
});
