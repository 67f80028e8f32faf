/** Stand-ins for public images, made from local files and pushed with no daemon's help. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { tempDir } from './cleanup.ts';

export interface Image {
  rootfs: string;
  config?: object;
}

export interface RegistryAccess {
  /** With its port. */
  host: string;
  /** For the `Authorization` header. */
  authorization?: string;
}

export const architecture = process.arch === 'x64' ? 'amd64' : process.arch;

export const digestOf = (bytes: string | Uint8Array) => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;

export const toolPath = (name: string) => execFileSync('which', [name], { encoding: 'utf8' }).trim();

export function busybox(): Image {
  const binary = toolPath('busybox');
  const rootfs = tempDir({
    'bin/busybox': readFileSync(binary),
    'etc/passwd': 'root:x:0:0::/root:/bin/sh\nuser:x:1000:1000::/home/user:/bin/sh\n',
    'etc/group': 'root:x:0:\nuser:x:1000:\n',
  });
  chmodSync(join(rootfs, 'bin/busybox'), 0o755);
  mkdirSync(join(rootfs, 'tmp'));
  chmodSync(join(rootfs, 'tmp'), 0o1777);
  const applets = execFileSync(binary, ['--list'], { encoding: 'utf8' }).trim().split('\n');
  for (const applet of applets) if (applet !== 'busybox') symlinkSync('busybox', join(rootfs, 'bin', applet));
  return { rootfs, config: { Env: ['PATH=/bin'], Cmd: ['sh'] } };
}

export async function registryRequest({ host, authorization }: RegistryAccess, path: string, init: RequestInit = {}) {
  const url = new URL(path, `http://${host}/v2/`);
  const response = await fetch(url, { ...init, headers: { ...init.headers, ...(authorization && { authorization }) } });
  if (!response.ok) throw new Error(`${url}: ${response.status} ${await response.text()}`);
  return response;
}

/** Pushes one layer as `repository:latest`. */
export async function pushImage(registry: RegistryAccess, repository: string, { rootfs, config }: Image) {
  async function upload(mediaType: string, body: Buffer) {
    const digest = digestOf(body);
    const { headers } = await registryRequest(registry, `${repository}/blobs/uploads/`, { method: 'POST' });
    await registryRequest(registry, `${headers.get('location')}&digest=${digest}`, { method: 'PUT', body });
    return { mediaType, digest, size: body.length };
  }

  chmodSync(rootfs, 0o755);
  const tar = execFileSync('tar', ['-c', '--sort=name', '--mtime=@0', '-C', rootfs, '.'], { maxBuffer: Infinity });
  const image = { os: 'linux', architecture, config, rootfs: { type: 'layers', diff_ids: [digestOf(tar)] } };
  const manifest = {
    schemaVersion: 2,
    mediaType: 'application/vnd.oci.image.manifest.v1+json',
    config: await upload('application/vnd.oci.image.config.v1+json', Buffer.from(JSON.stringify(image))),
    layers: [await upload('application/vnd.oci.image.layer.v1.tar+gzip', gzipSync(tar, { level: 1 }))],
  };
  await registryRequest(registry, `${repository}/manifests/latest`, {
    method: 'PUT',
    headers: { 'content-type': manifest.mediaType },
    body: JSON.stringify(manifest),
  });
}

/** Those of the images in a pushed index, without its attestations. */
export async function platformsOf(registry: RegistryAccess, repository: string, tag = 'latest') {
  const headers = { accept: 'application/vnd.oci.image.index.v1+json' };
  const { manifests } = await (await registryRequest(registry, `${repository}/manifests/${tag}`, { headers })).json();
  const platforms = manifests.map(({ platform }) => `${platform.os}/${platform.architecture}`);
  return platforms.filter((platform) => platform.startsWith('linux/')).sort();
}
