import { dirname, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { durationMs } from '../api/duration.ts';
import { parseBuilderAddress, parseListenAddress, routerFileSchema, type RouterFile } from '../api/router-file.ts';
import { parseYamlFile, readTextFile } from '../api/yaml-file.ts';
import { createRegistry, serveAdmin } from '../telemetry/admin.ts';
import type { Logger } from '../telemetry/logger.ts';
import type { RouterConfig } from '../api/router-config.ts';
import { Reloading } from './config/reloading.ts';
import { readTls, type TlsMaterial, type TlsPaths } from '../pki/tls-files.ts';
import { Router } from './router.ts';
import { followRing } from './routes/ring-routes.ts';
import { StateFile } from './routes/state-file.ts';
import { startUpkeep } from './placement/upkeep.ts';
import { serveUi } from './ui/server.ts';
import { viewOf } from './ui/view.ts';

/** The file and the certificates that it names, which come into force together or not at all. */
interface Loaded {
  text: string;
  file: RouterFile;
  outer: TlsMaterial;
  inner: TlsMaterial | undefined;
}

/** A router that follows a file. Returns the way to stop it. */
export async function startStandalone(path: string, log: Logger): Promise<() => Promise<void>> {
  const beside = (name: string): string => resolve(dirname(path), name);
  const loaded = await Reloading.start<Loaded>('configuration', (previous) => load(path, beside, previous), log);
  const { file } = loaded.current;
  const certificates = { outer: () => loaded.current.outer, inner: () => loaded.current.inner };
  const registry = createRegistry();
  const router = new Router(configOf(file, beside), certificates, log, registry);
  const state = file.stateFile ? await StateFile.open(beside(file.stateFile), router, log) : undefined;
  if (!state) followRing(router, log);

  /** A builder that the file has dropped stays known while it has builds, or cache mounts to hand over. */
  const configure = (): Promise<void> => {
    const config = configOf(loaded.current.file, beside);
    const dropped = router.fleet.daemons.filter(({ name }) => !config.members.some((member) => member.name === name));
    const owed = router.handOvers.owed();
    const needed = dropped.filter(({ spec, work }) => !spec.draining || work > 0 || owed.has(spec.name));
    for (const { name } of dropped.filter((daemon) => !needed.includes(daemon))) {
      log.info('builder is no longer needed', { builder: name });
    }
    return router.configure({
      ...config,
      daemons: [...config.daemons, ...needed.map(({ spec }) => ({ ...spec, draining: true }))],
    });
  };
  loaded.onChange(({ file: next }) => {
    const fixed = (['listen', 'admin', 'ui', 'stateFile'] as const).filter((key) => next[key] !== file[key]);
    if (fixed.length > 0) log.warn(`a change of ${fixed.join(' and ')} takes effect when the router is restarted`);
    void configure();
  });
  await configure();
  setInterval(() => router.fleet.daemons.some(({ spec }) => spec.draining) && void configure(), 1000).unref();
  router.handOvers.start(() => true);
  startUpkeep(router, () => true, log);

  let whyNotReady: string | undefined = 'starting';
  if (file.admin) await serveAdmin({ ...parseListenAddress(file.admin), registry, whyNotReady: () => whyNotReady });
  if (file.ui) await serveUi(parseListenAddress(file.ui), (key) => viewOf(router, { key }));
  const { address, port } = await router.listen(parseListenAddress(file.listen));
  whyNotReady = undefined;
  log.info('listening', { address, port, builders: file.builders.length });

  return async () => {
    whyNotReady = 'draining';
    await sleep(durationMs(loaded.current.file.shutdownDelay));
    await router.drain();
    await state?.flush();
  };
}

async function load(path: string, beside: (name: string) => string, previous?: Loaded): Promise<Loaded> {
  const text = await readTextFile(path);
  const file = previous?.text === text ? previous.file : parseYamlFile(path, text, routerFileSchema);
  const paths = ({ ca, cert, key }: TlsPaths): TlsPaths => ({ ca: beside(ca), cert: beside(cert), key: beside(key) });
  const outer = await readTls(paths(file.tls), previous?.outer);
  const inner = file.builderTls && (await readTls(paths(file.builderTls), previous?.inner));
  const same = previous?.file === file && previous.outer === outer && previous.inner === inner;
  return same ? previous : { text, file, outer, inner };
}

function configOf(file: RouterFile, beside: (name: string) => string): RouterConfig {
  const { hostnames, builders, routing, cache, admins } = file;
  return {
    hostnames,
    routing,
    cache,
    members: builders.map(({ name, maxBuilds = Infinity }) => ({ name, maxBuilds, asleep: false })),
    daemons: builders.map(({ name, address: url }) => {
      const address = parseBuilderAddress(url);
      return {
        name,
        uid: url,
        ready: true,
        draining: false,
        address: 'path' in address ? { path: beside(address.path) } : { ...address, serverName: address.host },
      };
    }),
    drainTimeoutMs: durationMs(file.drainTimeout),
    roleOf: ({ name }) => (admins.includes(name) ? 'admin' : 'build'),
    howToBeAdmin: "add that name to `admins` in the router's file",
  };
}
