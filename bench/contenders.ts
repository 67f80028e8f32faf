/** The ways to build that are compared. Each starts as warm as it can be, from a copy of one warm daemon's disk. */
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { startBuilder } from '../test/support/builder.ts';
import { newAuthority } from '../test/support/certificates.ts';
import { tempDir } from '../test/support/cleanup.ts';
import { eventually } from '../test/support/eventually.ts';
import { mustRun } from '../test/support/process.ts';
import { startRouter } from '../test/support/router.ts';
import { startHaproxy } from './haproxy.ts';
import { secondsOf } from './report.ts';

const remoteExports = 'bkpool_remote_cache_exports_total';

interface World {
  key: string;
  /** `host:port`, behind the shaped link. */
  registry: string;
  s3: { env: object; remote: object };
  build: (endpoint, args?: string[]) => Promise<unknown>;
}

export interface Contender {
  name: string;
  /** The seconds that the client took. */
  build: () => Promise<number>;
  /** Moves the repo to a builder that has never seen it. */
  move?: () => Promise<void>;
}

export async function startContenders({ key, registry, s3, build }: World): Promise<Contender[]> {
  const [outer, inner] = await Promise.all([newAuthority('clients'), newAuthority('builders')]);
  let count = 0;
  async function newDaemon(copyOf?: { root: string }) {
    const root = join(tempDir(), 'root');
    if (copyOf) await mustRun('cp', ['-a', copyOf.root, root]);
    const options = {
      name: `b${count++}`,
      authority: inner,
      registries: [{ host: registry }],
      env: s3.env,
      config: { root },
    };
    const daemon = await startBuilder(options);
    return { ...daemon, root, discard: () => daemon.kill().then(() => rmSync(root, { recursive: true })) };
  }
  const timed = (endpoint, args?: string[]) => secondsOf(() => build(endpoint, args));
  async function onNewDaemon(args?: string[]) {
    const daemon = await newDaemon();
    return timed(daemon, args).finally(daemon.discard);
  }

  const cache = `type=registry,ref=${registry}/cache/${key}`;
  const cacheFlags = ['--import-cache', cache, '--export-cache', `${cache},mode=max`];
  const warm = await newDaemon();
  await build(warm, cacheFlags);
  await warm.kill('SIGTERM');
  const copies = await Promise.all(Array.from({ length: 5 }, () => newDaemon(warm)));
  await warm.start();

  async function pool(name: string, home, remote?: object): Promise<Contender> {
    const config = { stateFile: join(tempDir(), 'routes.json'), cache: { mounts: { helperImage: 'busybox' }, remote } };
    const router = await startRouter({ builders: [home], authority: outer, builderAuthority: inner, config });
    let builds = 0;
    async function buildAndRest() {
      const seconds = await timed(router);
      builds += 1;
      // An export is not the client's time, but must not be the next contender's either.
      const counted = (metric: string, count: number) =>
        eventually(async () => (await router.metric(metric)) >= count, { timeoutMs: 600_000 });
      if (remote) await counted(remoteExports, builds);
      // With a remote cache, the keys follow each export to it.
      const keysDue = remote ? await router.metric(remoteExports, { result: 'exported' }) : builds;
      await counted('bkpool_hand_over_exports_total', keysDue);
      return seconds;
    }
    async function move() {
      const [old, next] = [home, (home = await newDaemon())];
      router.configure({ builders: [{ name: next.name, address: next.address }] });
      await router.logged({ message: 'layers handed over', to: next.name });
      await old.discard();
    }
    await buildAndRest();
    return { name, build: buildAndRest, move };
  }

  const haproxy = await startHaproxy(copies.slice(0, 3), outer, inner);
  return [
    { name: 'throw-away', build: () => onNewDaemon() },
    { name: 'registry cache', build: () => onNewDaemon(cacheFlags) },
    { name: 'round robin', build: () => timed(haproxy) },
    { name: 'always warm', build: () => timed(warm) },
    await pool('pool', copies[3]),
    await pool('pool with S3', copies[4], s3.remote),
  ];
}
