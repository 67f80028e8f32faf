/** What `npm run release` refuses. A release that goes through is in test/package. */
import { existsSync, rmSync, symlinkSync } from 'node:fs';
import { tempDir, writeFiles } from '../support/cleanup.ts';
import { buildxEnv } from '../support/clients.ts';
import { startBuilder } from '../support/builder.ts';
import { toolPath } from '../support/images.ts';
import { freePort } from '../support/network.ts';
import { run } from '../support/process.ts';
import { startRegistry } from '../support/registry.ts';
import { committedCopy, version } from '../support/release.ts';

let copy, first, registry, env;
beforeAll(async () => {
  [copy, registry] = await Promise.all([committedCopy(), startRegistry({ password: true })]);
  first = await copy.git('rev-parse', 'HEAD');
  env = await buildxEnv(await startBuilder());
});

afterEach(async () => {
  await copy.git('reset', '--hard', first);
  await copy.git('clean', '--force');
  await copy.git('tag', '--delete', ...(await copy.git('tag')).split('\n').filter(Boolean));
});

async function expectRefusal(message: string, args = [registry.host, '--plain-http'], login = registry.loginEnv) {
  const result = await copy.release(args, { env: { ...env, ...login } });
  expect(result).toMatchObject({ code: 1, output: expect.stringContaining(message) });
  expect(existsSync(`${copy.dir}/release`)).toBe(false);
}

test.each([[[]], [['--sign', 'a.test']], [['a.test', 'b.test']], [['a.test', '--base-image']]])(
  'the arguments %j get the usage',
  async (args) => {
    expect(await copy.release(args)).toMatchObject({ code: 2, output: expect.stringMatching(/^usage: /) });
  },
);

test.each([
  ['https://registry.test/acme', 'without a scheme, as registry.test/acme'],
  ['acme', 'is not a registry'],
  ['registry.test/Acme', 'is not a registry'],
  ['registry.test/acme:1.0', 'is not a registry'],
  ['registry.test/a,push=false', 'is not a registry'],
])('the registry %s is refused', (name, message) => expectRefusal(message, [name]));

test.each(['src/main.ts', 'src/untracked.ts'])('a change to %s that is not committed is refused', (file) => {
  writeFiles(copy.dir, { [file]: '// changed' });
  return expectRefusal(file);
});

test('a tag of another version is refused', async () => {
  await copy.git('tag', 'v90.0.0');
  await expectRefusal(`has the tag v90.0.0, but is version ${version}`);
});

test("a commit after the version's tag is refused", async () => {
  await copy.git('tag', '--annotate', '--message', version, `v${version}`);
  await copy.git('commit', '--allow-empty', '--message', 'Later');
  await expectRefusal(`the tag v${version} is on another commit`);
});

test('files that are no git checkout are refused', async () => {
  const { dir, release } = await committedCopy();
  rmSync(`${dir}/.git`, { recursive: true });
  expect(await release([registry.host])).toMatchObject({ code: 1, output: expect.stringContaining('not a git') });
});

test.each(['git', 'helm', 'buildx'])('without %s it says so', async (missing) => {
  const PATH = tempDir();
  for (const tool of ['dirname', 'readlink', 'git', 'helm', 'node', 'buildx'].filter((each) => each !== missing))
    symlinkSync(toolPath(tool), `${PATH}/${tool}`);
  const result = await run(`${copy.dir}/dev/release`, [registry.host], { env: { PATH } });
  expect(result).toMatchObject({ code: 1, output: expect.stringContaining(`release: ${missing} is missing. Install`) });
});

test('a registry that is down is not taken for an empty one, even with --first', async () =>
  expectRefusal('cannot tell whether', [`127.0.0.1:${await freePort()}`, '--plain-http', '--first']));

test('a registry without TLS needs --plain-http', () =>
  expectRefusal('add --plain-http', [registry.host.replace('127.0.0.1', 'registry.test')]));

test.each(['none', 'wrong'])(
  'a denial (login: %s) is not taken for an empty registry, but with --first',
  async (kind) => {
    const login = kind === 'wrong' ? registry.wrongLoginEnv : {};
    const args = [registry.host, '--plain-http', '--base-image', `${registry.host}/absent`];
    await expectRefusal('Log in, or add --first', args, login);
    await expectRefusal('cannot be the base', [...args, '--first'], login);
  },
);

test("Docker's login serves Helm too", () =>
  expectRefusal('cannot be the base', [registry.host, '--plain-http', '--base-image', `${registry.host}/absent`]));
