import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { addressOf, fetchCertificate, reach, type AccessFlags } from './access.ts';
import { findPool, openCluster, type ClusterFlags } from './cluster.ts';
import { connectionChecks } from './doctor/connection.ts';
import { printData, remark, type Format } from './output.ts';
import { nativePlatforms } from './platforms.ts';
import { showingProgress } from './progress.ts';
import { printCommands, setUp } from './set-up.ts';

type ConnectFlags = ClusterFlags & AccessFlags & { dir?: string; builder?: string; use: boolean; output?: Format };

export async function connect(name: string | undefined, flags: ConnectFlags): Promise<'stay' | undefined> {
  const cluster = await openCluster(flags);
  const pool = await findPool(cluster, name);
  const { namespace, name: poolName } = pool.metadata;
  const files = await fetchCertificate(cluster, pool, flags.client);
  const target = await reach(cluster, pool, flags);
  const { forwarded = false } = target;
  const address = addressOf(target);

  // buildx would take a builder that cannot work, and only ever call it inactive.
  await showingProgress(`trying ${address}`, async () => {
    for (const check of connectionChecks(target, files)) await check.run(() => undefined);
  }).catch((cause: Error) => {
    throw new Error(`${cause.message}${forwarded ? '' : '\nTo go through the API server instead, add --forward.'}`, {
      cause,
    });
  });

  const platforms = pool.spec.groups?.length
    ? await showingProgress('asking for its platforms', () => nativePlatforms(target, files))
    : [];

  const config = process.env.XDG_CONFIG_HOME || join(homedir(), '.config');
  // With its path, by which a gateway such as Rancher tells its clusters apart.
  const server = cluster.credentials.server.replace(/^https?:\/\//, '').replace(/[^\w.-]/g, '_');
  const tlsDir = resolve(flags.dir ?? join(config, 'buildkit-pool', server, namespace, poolName));
  const builder = flags.builder ?? `bkpool-${namespace}-${poolName}`;
  const made = await setUp({ target, files, tlsDir, builder, platforms, use: flags.use });

  if (flags.output) printData({ ...made.data, forwarded }, flags.output);
  else printCommands(`Connected to pool ${namespace}/${poolName}.`, made);
  if (!forwarded) return undefined;
  remark('\nThis goes through a forwarded port: keep it running, and build in another terminal. Ctrl-C ends it.');
  return 'stay';
}
