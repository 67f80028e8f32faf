/** What a cache export says: which layers each step gave. It is a manifest and a configuration, both small. */
import { z } from 'zod';
import { digestOf } from './llb.ts';

export interface Blob {
  mediaType: string;
  digest: string;
  size: number;
}

export interface Layer extends Blob {
  /** The digest of the layer uncompressed. */
  diffId: string;
}

const blobSchema = z.looseObject({ mediaType: z.string(), digest: z.string(), size: z.number() });

const manifestSchema = z.object({ config: blobSchema, layers: z.array(blobSchema) });
const configSchema = z.object({ layers: z.array(z.object({ blob: z.string(), parent: z.int().default(0) })) });

export interface CacheManifest {
  /** With whatever else the daemon has said of each. */
  layers: Blob[];
  /** The cache keys, as JSON. */
  config: string;
}

/** A daemon imports no document that is larger. */
export const maxDocumentBytes = 2 ** 20;

/** From the documents that an export wrote, by digest. Gives nothing for an export that had no layers. */
export function cacheManifestIn(documents: ReadonlyMap<string, Buffer>): CacheManifest | undefined {
  for (const document of documents.values()) {
    const { data: manifest } = manifestSchema.safeParse(JSON.parse(document.toString()));
    const config = manifest && documents.get(manifest.config.digest);
    if (config) return { layers: manifest.layers, config: config.toString() };
  }
}

/** Gives the manifest's digest. A daemon passes over the steps whose layers the manifest does not list. */
export function addCacheManifest({ layers, config }: CacheManifest, documents: Map<string, Buffer>): string {
  return addManifest(addDocument('application/vnd.buildkit.cacheconfig.v0', config, documents), layers, documents);
}

export function addManifest(config: Blob, layers: Blob[], documents: Map<string, Buffer>): string {
  const mediaType = 'application/vnd.oci.image.manifest.v1+json';
  return addDocument(mediaType, JSON.stringify({ schemaVersion: 2, mediaType, config, layers }), documents).digest;
}

export function addDocument(mediaType: string, text: string, documents: Map<string, Buffer>): Blob {
  const bytes = Buffer.from(text);
  documents.set(digestOf(bytes), bytes);
  return { mediaType, digest: digestOf(bytes), size: bytes.length };
}

/** Each layer with those below it, lowest first, where the manifest lists all of them. */
export function chainsOf({ layers, config }: CacheManifest): Blob[][] {
  const listed = new Map(layers.map((layer) => [layer.digest, layer]));
  const entries = configSchema.parse(JSON.parse(config)).layers;
  const chainOf = (index: number): Blob[] | undefined => {
    if (index < 0) return [];
    const { blob = '', parent = -1 } = entries[index] ?? {};
    const [layer, below] = [listed.get(blob), chainOf(parent)];
    return layer && below && [...below, layer];
  };
  return entries.map((_, index) => chainOf(index)).filter((chain) => chain !== undefined);
}
