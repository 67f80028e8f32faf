import { mkdir, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { addressOf, fetchCertificate, reach, type AccessFlags, type TlsTexts } from './access.ts';
import { findBuildx, register } from './buildx.ts';
import { findPool, openCluster, type ClusterFlags } from './cluster.ts';
import { connectionChecks } from './doctor/connection.ts';
import { print, printData, remark, shellWord, type Format } from './output.ts';
import { nativePlatforms } from './platforms.ts';
import { showingProgress } from './progress.ts';

type ConnectFlags = ClusterFlags & AccessFlags & { dir?: string; builder?: string; use: boolean; output?: Format };

export async function connect(name: string | undefined, flags: ConnectFlags): Promise<'stay' | undefined> {
  const cluster = await openCluster(flags);
  const pool = await findPool(cluster, name);
  const { namespace, name: poolName } = pool.metadata;
  const files = await fetchCertificate(cluster, pool, flags.client);
  const target = await reach(cluster, pool, flags);
  const { serverName, forwarded = false } = target;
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
  await save(tlsDir, files);

  const buildx = await findBuildx();
  const builder = flags.builder ?? `bkpool-${namespace}-${poolName}`;
  const options = {
    cacert: join(tlsDir, 'ca.crt'),
    cert: join(tlsDir, 'tls.crt'),
    key: join(tlsDir, 'tls.key'),
    servername: serverName,
  };
  if (buildx)
    await showingProgress(`registering ${builder}`, () =>
      register(buildx, { name: builder, address, options, platforms, use: flags.use }),
    );

  if (flags.output)
    printData({ address, serverName, tlsDir, builder: buildx && builder, platforms, forwarded }, flags.output);
  else {
    const buildctl = [
      'buildctl',
      '--addr',
      address,
      '--tlsdir',
      tlsDir,
      ...(serverName === target.host ? [] : ['--tlsservername', serverName]),
    ];
    print(`Connected to pool ${namespace}/${poolName}.`);
    if (platforms.length > 1) print(`With --platform ${platforms.join()}, buildx builds each on builders of its own.`);
    print();
    print(
      'buildx:  ',
      buildx ? `${buildx.join(' ')} build ${flags.use ? '' : `--builder ${shellWord(builder)} `}.` : 'not installed',
    );
    print(
      'buildctl:',
      `${buildctl.map(shellWord).join(' ')} build --frontend dockerfile.v0 --local context=. --local dockerfile=.`,
    );
  }
  if (!forwarded) return undefined;
  remark('\nThis goes through a forwarded port: keep it running, and build in another terminal. Ctrl-C ends it.');
  return 'stay';
}

async function save(dir: string, files: TlsTexts): Promise<void> {
  await mkdir(dir, { recursive: true, mode: 0o700 });
  for (const [name, text] of Object.entries(files)) await writeFile(join(dir, name), text, { mode: 0o600 });
}
