/** Reads what a build that lost a builder has printed and pushed. */
import { execFileSync } from 'node:child_process';
import { readFiles } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { digestOf, registryRequest, type RegistryAccess } from '../support/images.ts';

/** In order. A bake puts its target's name before `pool]`. */
export const buildersIn = (output: string, key = '\\S+') => [
  ...new Set([...output.matchAll(new RegExp(`pool\\] ${key}: (\\S+) \\(\\w+\\)`, 'g'))].map(([, name]) => name)),
];

export const retryLine = (builder: string, key: string, retry = '1 of 1') =>
  `pool] ${builder} was lost; the build of ${key} starts again (retry ${retry})`;

/** Short enough to show where two sets of files differ. */
export const digestsOf = (files: Record<string, string>) =>
  Object.fromEntries(Object.entries(files).map(([name, content]) => [name, digestOf(content)]));

const accept = ['oci.image.index.v1', 'oci.image.manifest.v1', 'docker.distribution.manifest.v2']
  .map((type) => `application/vnd.${type}+json`)
  .join();

export const manifestOf = async (registry: RegistryAccess, repository: string, reference = 'latest') =>
  (await registryRequest(registry, `${repository}/manifests/${reference}`, { headers: { accept } })).json();

/** Of the image, or of the first in its index. */
export async function pushedFiles(registry: RegistryAccess, repository: string) {
  const top = await manifestOf(registry, repository);
  const { layers } = top.manifests ? await manifestOf(registry, repository, top.manifests[0].digest) : top;
  const dir = tempDir();
  for (const { digest } of layers) {
    const layer = await registryRequest(registry, `${repository}/blobs/${digest}`);
    execFileSync('tar', ['-xz', '-C', dir], { input: Buffer.from(await layer.arrayBuffer()) });
  }
  return readFiles(dir);
}
