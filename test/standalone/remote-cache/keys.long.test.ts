/** Cache keys that follow a repo, where builders are old, busy, leaving, pruned or in other groups. */
import { build, buildFiles, startBuild } from '../../support/build.ts';
import { pruneToNothing } from '../../support/builder.ts';
import { buildctl } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { serveGit } from '../../support/git.ts';
import { succeeded } from '../../support/process.ts';
import { withPullRequests } from '../groups/pools.ts';
import { longBuild, newGate } from '../router/gate.ts';
import { buildImage, fleet, image, installed, keyExports, keysExported, moveTo, routerFor } from './moves.ts';
import { project } from './projects.ts';

test.each([undefined, 'oldest'])('keys outlast two moves, and the homes that made them (%s)', async (release) => {
  const [first, second, third] = await Promise.all(
    ['b2', 'b3', 'b4'].map((name) => fleet.newBuilder(name, { release })),
  );
  const router = await routerFor(first);
  const tests = await buildImage(router, 'twice', { target: 'tests' });
  await keysExported(router, 'twice');
  await buildImage(router, 'twice');

  await moveTo(router, 'twice', second);
  await first.kill();
  const changed = await buildImage(router, 'twice', { version: 'v2' });
  await moveTo(router, 'twice', third);
  await second.kill();

  expect(changed).toMatchObject({ builder: 'b3', ran: ['compile'] });
  expect(installed(changed)).toBe(installed(tests));
  const same = { builder: 'b4', ran: [] };
  expect(await buildImage(router, 'twice', { version: 'v2' })).toMatchObject({ ...same, files: changed.files });
  expect(await buildImage(router, 'twice', { target: 'tests' })).toMatchObject({ ...same, files: tests.files });
  expect(await buildImage(router, 'twice', { version: 'v3' })).toMatchObject({ ran: ['compile'] });
  await keysExported(router, 'twice', 4);
  await pruneToNothing(third);
});

test('a builder that is never idle exports keys beside its other builds', async () => {
  const router = await routerFor(fleet.builders[0]);
  const other = await longBuild(router, { route: 'other' });
  const first = await buildImage(router, 'busy');

  await moveTo(router, 'busy', fleet.builders[1]);

  expect(await buildImage(router, 'busy')).toMatchObject({ builder: 'b1', ran: [], files: first.files });
  succeeded(await other.finish());
});

/** Its first stage takes seconds to compress. */
const heavy = (script = 'true') => ({
  Dockerfile: `FROM busybox AS work
ARG BUILDKIT_POOL_ROUTE
RUN ${script} && head -c 150000000 /dev/urandom >/large && cat /proc/sys/kernel/random/uuid >/installed
FROM scratch
COPY --from=work /installed /
`,
});

test("a draining builder's last build comes along", async () => {
  const [[old, next], gate] = [fleet.builders, await newGate()];
  const router = await routerFor(old);
  const options = { route: 'last', context: heavy(gate.wait), args: image('last') };
  const running = buildFiles(router, options);
  await gate.reached();

  const moved = moveTo(router, 'last', next);
  await router.logged({ message: 'builder answers', builder: next.name });
  gate.open();
  const [{ files }] = await Promise.all([running, moved]);

  const again = await buildFiles(router, options);
  expect(again.output).toContain(': b1 (');
  expect(again.files).toEqual(files);
});

test('no build waits for an export that compresses, and a prune takes its layers', async () => {
  const builder = await fleet.newBuilder('b5');
  const router = await routerFor(builder);
  const options = { route: 'heavy', context: heavy(), args: image('heavy') };
  const first = await buildFiles(router, options);

  const second = await buildFiles(router, options);
  expect(router.logs('cache keys exported')).toEqual([]);
  expect(second.files).toEqual(first.files);

  succeeded(await buildctl(await router.as('ops'), ['prune', '--all']));
  // On a slow machine the prune gives up waiting. The layers must be free all the same, once they are compressed.
  await eventually(async () => (await keyExports(router)) === 2);
  await pruneToNothing(builder);
});

test('a result that an export still holds does not outlive the --no-cache build that replaces it', async () => {
  const router = await routerFor(fleet.builders[0]);
  const options = { route: 'held', context: heavy(), args: image('held') };
  await buildFiles(router, options);

  const renewed = await buildFiles(router, { ...options, args: [...options.args, '--no-cache'] });

  expect((await buildFiles(router, options)).files).toEqual(renewed.files);
});

test('a result that a prune has removed does not come back, even where its layers have been missed', async () => {
  const router = await routerFor(fleet.builders[0]);
  await buildImage(router, 'pruned');
  await moveTo(router, 'pruned', fleet.builders[1]);

  succeeded(await buildctl(await router.as('ops'), ['prune', '--filter', 'type==source.local']));

  expect(await buildImage(router, 'pruned')).toMatchObject({ ran: ['install', 'compile'], warnings: [] });
});

test("keys whose layers have gone behind the router's back cost only their steps", async () => {
  const router = await routerFor(fleet.builders[0]);
  await buildImage(router, 'collected');
  const next = await fleet.newBuilder('b6');
  await moveTo(router, 'collected', next);

  await pruneToNothing(next);
  await build(next, { context: { Dockerfile: 'FROM busybox\nRUN true' } });

  const { ran, output } = await buildImage(router, 'collected');
  expect(ran).toEqual(['install', 'compile']);
  expect(output).not.toMatch(/warning|ERROR/);
  expect(router.logs('cache import failed')).toEqual([]);
});

test('a result that --no-cache has replaced does not come back, whichever target did it', async () => {
  const router = await routerFor(fleet.builders[0]);
  const first = await buildImage(router, 'replaced');
  await keysExported(router, 'replaced');
  await moveTo(router, 'replaced', fleet.builders[1]);
  await buildImage(router, 'replaced', { target: 'tests', args: ['--no-cache'] });
  await moveTo(router, 'replaced', await fleet.newBuilder('b2'));

  const later = await buildImage(router, 'replaced', { version: 'v2' });

  expect(later.builder).toBe('b2');
  expect(installed(later)).not.toBe(installed(first));
});

test('a result that --no-cache has replaced through another router does not come back', async () => {
  const [router, unknown] = [await routerFor(fleet.builders[0]), await routerFor(fleet.builders[0])];
  const first = await buildImage(router, 'elsewhere');
  await keysExported(router, 'elsewhere');
  await buildImage(unknown, 'elsewhere', { args: ['--no-cache'] });

  await moveTo(router, 'elsewhere', fleet.builders[1]);

  expect(installed(await buildImage(router, 'elsewhere'))).not.toBe(installed(first));
});

test('the build after --no-cache exports the new results, though it runs no step', async () => {
  const router = await routerFor(fleet.builders[0]);
  await buildImage(router, 'renewed');
  await keysExported(router, 'renewed');
  const renewed = await buildImage(router, 'renewed', { args: ['--no-cache'] });
  await buildImage(router, 'renewed');

  await moveTo(router, 'renewed', fleet.builders[1]);

  expect(await buildImage(router, 'renewed')).toMatchObject({ builder: 'b1', ran: [], files: renewed.files });
});

test('a build with no change, one that fails and one of a git branch export nothing', async () => {
  const [router, git] = [await routerFor(fleet.builders[0]), await serveGit(project('v1'))];
  await buildImage(router, 'few');
  await keysExported(router, 'few');

  await buildImage(router, 'few');
  const failing = { route: 'few', context: { Dockerfile: 'FROM busybox\nRUN false' }, args: image('few') };
  expect((await (await startBuild(router, failing)).done).code).toBe(1);
  await buildImage(router, 'branch', { source: `${git.url}#main` });

  await eventually(async () => (await keyExports(router)) === 4);
  expect(await keyExports(router, { result: 'skipped' })).toBe(3);
});

test('a group that lends exports once, and those keys move; an untrusted one exports none', async () => {
  const [[old, next], pr0] = [fleet.builders, await fleet.newBuilder('pr0', { group: 'prs' })];
  const beside = (trusted) => ({
    builders: [trusted, pr0].map(({ name, address, group }) => ({ name, address, group })),
  });
  const router = await routerFor(old, { ...withPullRequests({ warmFromTrusted: true }), ...beside(old) });
  const first = await buildImage(router, 'lent');
  await router.logged({ message: 'layers copied for untrusted builds', key: 'lent' });
  await buildImage(await router.as('fork'), 'lent', { version: 'v2' });

  router.configure(beside(next));
  await router.logged({ message: 'layers handed over', key: 'lent', to: next.name });

  expect(await buildImage(router, 'lent')).toMatchObject({ builder: 'b1', ran: [], files: first.files });
  expect(await keyExports(router, { result: 'exported' })).toBe(0);
});
