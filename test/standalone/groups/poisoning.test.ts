/** Each way in which one client of a daemon can choose what another's build contains. */
import { join } from 'node:path';
import { build, buildFiles, tryBuild } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { buildctl } from '../../support/clients.ts';
import { definitionWithMount } from '../../support/definitions.ts';
import { succeeded } from '../../support/process.ts';
import { startRegistry } from '../../support/registry.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { mounts, printing, startPool, withPullRequests } from './pools.ts';

const route = 'shop';
const resultOf = async (endpoint, options) => (await buildFiles(endpoint, { route, ...options })).files.result.trim();

const byProxy = (name) => ({ context: printing(`echo "\${HTTP_PROXY:-clean}"; : ${name}`) });
const poisoned = { buildArgs: { HTTP_PROXY: 'poison' } };
const byHost = (ip) => ({
  context: printing('grep -q 10.6.6.6 /etc/hosts && echo poison || echo clean'),
  args: ['--opt', `add-hosts=mirror=${ip}`],
});
const bySecret = (secret) => ({
  context: printing('cat /run/secrets/s', '--mount=type=secret,id=s'),
  args: ['--secret', `id=s,src=${join(tempDir({ secret }), 'secret')}`],
});
/** A mount's id is not in its step's cache key, so it goes into the command too. */
const inMount = (id, script) => ({ context: printing(`${script}; : ${id}`, `--mount=type=cache,id=${id},target=/c`) });
const fromMount = (id) => inMount(id, 'cat /c/lib || echo clean');
const intoMount = 'echo poison >/c/lib';

/** What the untrusted client does, and then the trusted client's build. */
const ways = {
  'a proxy variable': [(fork) => resultOf(fork, { ...byProxy('proxy'), ...poisoned }), byProxy('proxy')],
  'the address of a host': [(fork) => resultOf(fork, byHost('10.6.6.6')), byHost('127.0.0.1')],
  'the content of a secret': [(fork) => resultOf(fork, bySecret('poison')), bySecret('clean')],
  "the repo's cache mount": [(fork) => resultOf(fork, inMount('own', intoMount)), fromMount('own')],
  "another repo's cache mount, named to the frontend": [
    (fork) =>
      resultOf(fork, { ...inMount('named', intoMount), route: 'mine', buildArgs: { BUILDKIT_CACHE_MOUNT_NS: route } }),
    fromMount('named'),
  ],
  "another repo's cache mount, named in raw LLB": [
    async (fork) =>
      succeeded(await buildctl(fork, ['build'], { input: definitionWithMount(`${route}/raw`, intoMount) })),
    fromMount('raw'),
  ],
  'a cache that it imports': [
    async (fork) => {
      const cache = tempDir();
      const exporting = ['--export-cache', `type=local,mode=max,dest=${cache}`];
      await resultOf(workshop, { ...byProxy('import'), ...poisoned, args: exporting });
      await resultOf(fork, { ...byProxy('import'), args: ['--import-cache', `type=local,src=${cache}`] });
    },
    byProxy('import'),
  ],
};

let registry, workshop, plain, grouped;
beforeAll(async () => {
  registry = await startRegistry();
  const configs = [undefined, withPullRequests(), withPullRequests({ warmFromTrusted: true })];
  [plain, ...grouped] = await Promise.all(configs.map((config) => startPool(config, { registry })));
  workshop = await plain.newBuilder('workshop');
  // So that the repo has a trusted home, and cache mounts to copy.
  for (const { router } of grouped) await resultOf(router, inMount('earlier', 'touch /c/file'));
});

test.each(Object.entries(ways))(
  '%s poisons a pool without groups, and no trusted group',
  async (_, [poison, later]) => {
    await poison(plain.fork);
    expect(await resultOf(plain.router, later)).toBe('poison');

    for (const { fork, router } of grouped) {
      await poison(fork);
      expect(await resultOf(fork, later)).toBe('poison');
      expect(await resultOf(router, later)).toBe('clean');
    }
  },
);

test("an export to the pool's bucket with the daemon's credentials poisons only a pool without groups", async () => {
  async function afterExport(config) {
    const s3 = await startS3();
    const cache = { mounts, remote: s3.remote };
    const untrusted = { env: { AWS_EC2_METADATA_DISABLED: 'true' } };
    const { router, fork, b0 } = await startPool(config, { registry, trusted: { env: s3.env }, untrusted });
    router.configure({ cache });
    await router.logged({ message: 'configuration reloaded' });
    await resultOf(router, { context: printing('echo an earlier commit') });
    await router.logged({ message: 'cache exported', key: route });

    const [, name] = s3.requests.join('\n').match(/^PUT \S*manifests\/([^?\s]+)/m);
    const bucket = `${s3.option.replace(/,access_key_id.*/, '')},prefix=web/,mode=max,name=${name}`;
    const exporting = { ...byProxy('s3'), ...poisoned, route: 'mine', args: ['--export-cache', bucket] };
    const { code } = await tryBuild(fork, exporting);
    // Only the bucket can carry anything to the next build.
    await b0.restart({ emptyCache: true });
    await build(router, { route: 'other', context: printing('true') });
    return { exported: code === 0, result: await resultOf(router, byProxy('s3')) };
  }

  expect(await afterExport()).toEqual({ exported: true, result: 'poison' });
  expect(await afterExport(withPullRequests({ warmFromTrusted: true }))).toEqual({ exported: false, result: 'clean' });
});
