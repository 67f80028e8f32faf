/** What builds reach out to, the same for a lone daemon and for a pool. */
import { chmodSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';

import { tempDir } from '../support/cleanup.ts';
import { tools } from '../support/clients.ts';
import { serveGit } from '../support/git.ts';
import { busybox, pushImage, toolPath } from '../support/images.ts';
import { serve } from '../support/network.ts';
import { mustRun } from '../support/process.ts';
import { startRegistry } from '../support/registry.ts';

export type Site = Awaited<ReturnType<typeof startSite>>;

const repoFiles = { 'root.txt': 'root', 'api/Dockerfile': 'FROM scratch\nCOPY api.txt /\n', 'api/api.txt': 'api' };

/** `ip` is an address of this network namespace that builders can reach. */
export async function startSite(ip: string) {
  const [mirror, privateRegistry, web, gitUrl, sshKey] = await Promise.all([
    startMirror(ip),
    startRegistry({ ip, password: true }),
    startWeb(ip),
    serveGit(repoFiles, ip).then(({ url }) => url),
    newSshKey(),
  ]);
  return { mirror, privateRegistry, registries: [mirror, privateRegistry], web, gitUrl, sshKey };
}

async function startMirror(ip: string) {
  const mirror = await startRegistry({ ip });
  // A base of its own for each client, or the second would find every step cached and prove nothing.
  const { rootfs, config } = busybox();
  for (const tool of tools) {
    await pushImage(mirror, `library/base-${tool}`, { rootfs, config: { Env: [...config.Env, `TOOL=${tool}`] } });
  }
  await pushImage(mirror, 'docker/dockerfile', dockerfileFrontend());
  return mirror;
}

function dockerfileFrontend() {
  const rootfs = tempDir({ frontend: readFileSync(toolPath('dockerfile-frontend')) });
  chmodSync(join(rootfs, 'frontend'), 0o755);
  return { rootfs, config: { Entrypoint: ['/frontend'] } };
}

/** Serves `/file`, never answers `/hang/…`, refuses the rest, and remembers every request. */
async function startWeb(ip: string) {
  const requests = [];
  const server = createServer(({ url, headers }, response) => {
    const record = { url, headers, closed: false };
    requests.push(record);
    response.on('close', () => (record.closed = true));
    if (url === '/file') response.end('from the web');
    else if (!url.startsWith('/hang/')) response.writeHead(403).end('{"message":"not here"}');
  });
  return { url: `http://${await serve(server, ip)}`, requests };
}

async function newSshKey() {
  const path = join(tempDir(), 'id');
  await mustRun('ssh-keygen', ['-t', 'ed25519', '-N', '', '-f', path]);
  return { path, publicKey: readFileSync(`${path}.pub`, 'utf8').split(' ')[1] };
}
