import { join } from 'node:path';
import { tempDir } from './cleanup.ts';
import { busybox, pushImage, registryRequest } from './images.ts';
import { freePort } from './network.ts';
import { start } from './process.ts';

export type Registry = Awaited<ReturnType<typeof startRegistry>>;

const login = Buffer.from('ci:registry-password').toString('base64');
/** The same login, with bcrypt at its lowest cost: the registry checks it on every request. */
const htpasswd = 'ci:$2b$04$buildkitpooltestsalt0uGlULtKMuY/eimAslxhT.jHudxIuSx76\n';

const loggedIn = (host: string, auth: string) => ({
  DOCKER_CONFIG: tempDir({ 'config.json': JSON.stringify({ auths: { [host]: { auth } } }) }),
});

/** A plain-HTTP registry that holds `busybox`, also under the name that a mirror of Docker Hub is asked for. */
export async function startRegistry({ password = false, ip = '127.0.0.1' } = {}) {
  const host = `${ip}:${await freePort()}`;
  const dir = tempDir({ htpasswd });
  const config = {
    version: '0.1',
    log: { level: 'error', accesslog: { disabled: true } },
    storage: { filesystem: { rootdirectory: join(dir, 'data') } },
    http: { addr: host },
    ...(password && { auth: { htpasswd: { realm: 'test', path: join(dir, 'htpasswd') } } }),
  };
  const configFile = join(tempDir({ 'config.yaml': JSON.stringify(config) }), 'config.yaml');
  const access = { host, authorization: password ? `Basic ${login}` : undefined };

  let daemon;
  async function launch() {
    daemon = start('docker-registry', ['serve', configFile]);
    await daemon.until(() => registryRequest(access, ''));
  }
  await launch();
  const image = busybox();
  await Promise.all(['busybox', 'library/busybox'].map((name) => pushImage(access, name, image)));

  return {
    ...access,
    /** Give a client this as its `env`, and it is logged in. */
    loginEnv: loggedIn(host, login),
    wrongLoginEnv: loggedIn(host, btoa('ci:wrong')),
    tags: async (repository: string): Promise<string[]> =>
      (await (await registryRequest(access, `${repository}/tags/list`)).json()).tags,
    kill: () => daemon.kill(),
    /** After `kill`: on the same port, with the same content. */
    start: launch,
  };
}
