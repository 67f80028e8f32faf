/** What a client that has only the repo `shop` is shown. */
import { join } from 'node:path';
import { Method } from '../../../src/buildkit/grpc.ts';
import { emptyMessage, encode, HistoryRequestSchema } from '../../../src/buildkit/messages.ts';
import { historyEvents } from '../../../src/buildkit/queries.ts';
import { build } from '../../support/build.ts';
import { onCleanUp, tempDir } from '../../support/cleanup.ts';
import { buildctl, buildx } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { succeeded } from '../../support/process.ts';
import { printing } from '../groups/pools.ts';
import { trivial } from '../router/gate.ts';
import { dial } from '../router/sockets.ts';

const config = { clients: [{ name: 'team', repos: ['shop'] }], admins: ['team'] };
const outputOf = async (running) => succeeded(await running).output;

let fleet, router, team;
const records = {};

async function linkAs({ tls }) {
  const link = await dial({ port: router.port, tls });
  onCleanUp(() => link.close());
  return link;
}

beforeAll(async () => {
  ({ router } = fleet = await startFleet({ router: { config } }));
  team = await router.as('team');
  // Both by a client that has all repos.
  for (const route of ['shop', 'vault']) {
    const context = printing(`echo told-of-${route} >&2`, '--mount=type=cache,id=deps,target=/c');
    await build(router, { tool: 'buildx', route, context, args: ['--output', `type=image,name=${route}`] });
    const { ref } = await router.logged({ message: 'build', key: route });
    const all = await outputOf(buildctl(router, ['debug', 'histories', '--format', '{{json .Record}}']));
    records[route] = JSON.parse(all.split('\n').find((line) => line.includes(ref)));
  }
});

const told = (_, route) => `told-of-${route}`;
const imageOf = ({ Result }) => Object.values(Result.Results)[0].digest;

test.each([
  ['the history', (as) => buildctl(as, ['debug', 'histories']), ({ Ref }) => Ref],
  ["buildx's history", (as) => buildx(as, ['history', 'ls', '--no-trunc']), ({ Ref }) => Ref],
  ['the disk usage', (as) => buildctl(as, ['du', '--verbose']), told],
  ["buildx's disk usage", (as) => buildx(as, ['du', '--verbose']), told],
  ['the log', (as, { Ref }) => buildctl(as, ['debug', 'logs', Ref]), told],
  ["buildx's log", (as, { Ref }) => buildx(as, ['history', 'logs', Ref]), told],
  ['the record', (as, { Ref }) => buildx(as, ['history', 'inspect', Ref]), () => 'BUILDKIT_POOL_ROUTE'],
  [
    'the provenance',
    (as, { Ref }) => buildx(as, ['history', 'inspect', 'attachment', '--type', 'provenance', Ref]),
    told,
  ],
  ['the log, by its digest', (as, { logs }) => buildctl(as, ['debug', 'get', logs.digest]), told],
  ['the image, by its digest', (as, record) => buildctl(as, ['debug', 'get', imageOf(record)]), () => 'schemaVersion'],
])("%s is there for its own repo, and not for another's", async (_, read, telltale) => {
  expect(await outputOf(read(router, records.vault))).toContain(telltale(records.vault, 'vault'));
  expect(await outputOf(read(team, records.shop))).toContain(telltale(records.shop, 'shop'));
  expect((await read(team, records.vault)).output).not.toContain(telltale(records.vault, 'vault'));
});

test("the parts of its own image are there, and not those of another's", async () => {
  const partOf = async (record) =>
    JSON.parse(await outputOf(buildctl(router, ['debug', 'get', imageOf(record)]))).manifests[0].digest;
  expect(await outputOf(buildctl(team, ['debug', 'get', await partOf(records.shop)]))).toContain('layers');
  const [theirs] = [
    JSON.parse(await outputOf(buildctl(router, ['debug', 'get', imageOf(records.vault)]))).manifests.at(-1),
  ];
  expect(await buildctl(team, ['debug', 'get', theirs.digest])).toMatchObject({ code: 1 });
  succeeded(await buildx(team, ['history', 'export', '--output', join(tempDir(), 'record'), records.shop.Ref]));
});

test('a limit counts only what it is shown', async () => {
  const refs = [];
  const request = encode(HistoryRequestSchema, { earlyExit: true, limit: 1 });
  for await (const { record } of historyEvents(await linkAs(team), request)) refs.push(record.ref);
  expect(refs).toEqual([records.shop.Ref]);
});

test('following the history, it hears only of its own', async () => {
  const heard = [];
  async function listen() {
    for await (const { record } of historyEvents(await linkAs(team), encode(HistoryRequestSchema, {})))
      heard.push(record);
  }
  listen().catch(() => {});
  await eventually(() => heard.length > 0);
  for (const route of ['vault', 'shop']) await build(router, { route, context: trivial });
  await eventually(() => heard.some(({ ref }) => ref !== records.shop.Ref));
  const routes = heard.map(({ frontendAttrs }) => frontendAttrs['build-arg:BUILDKIT_POOL_ROUTE']);
  expect(new Set(routes)).toEqual(new Set(['shop']));
});

test('what concerns every repo is refused, though it is an admin', async () => {
  const everyRepo = /concerns every repo, and "team" has only some/;
  expect((await buildctl(team, ['prune'])).output).toMatch(everyRepo);
  expect((await buildx(team, ['history', 'rm', records.shop.Ref])).output).toMatch(everyRepo);
  const list = Method.contentInfo.replace('Info', 'List');
  expect(String(await (await linkAs(router)).unary(list, emptyMessage))).toContain(records.vault.logs.digest);
  await expect((await linkAs(team)).unary(list, emptyMessage)).rejects.toThrow(everyRepo);
});

test('where cache mounts are shared, it still shares them, and still sees its own builds', async () => {
  const shared = await fleet.newRouter({ config: { ...config, cache: { mounts: { scope: 'Shared' } } } });
  const as = await shared.as('team');
  const inMount = (script) => printing(script, '--mount=type=cache,id=common,target=/c');
  await build(shared, { route: 'vault', context: inMount('touch /c/lib') });
  const metadata = join(tempDir(), 'metadata.json');
  await build(as, {
    tool: 'buildx',
    route: 'shop',
    context: inMount('test -e /c/lib'),
    args: ['--metadata-file', metadata],
  });
  const { ref } = await shared.logged({ message: 'build', key: 'shop' });
  expect(await outputOf(buildctl(as, ['debug', 'histories']))).toContain(ref);
});
