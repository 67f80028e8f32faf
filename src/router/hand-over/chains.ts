/** Finds the layers of a repo's last builds. A daemon lists them in the provenance that it keeps with each build's record. */
import type { Blob, Layer } from '../../buildkit/cache-manifest.ts';
import { sizeOf } from '../../buildkit/framing.ts';
import { Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { ContentReadResponseSchema, decode, encode } from '../../buildkit/messages.ts';
import { HistoryRequestSchema, millisecondsOf, SubjectSchema } from '../../buildkit/messages.ts';
import type { HistoryEvent_Record as BuildRecord } from '../../buildkit/messages.ts';
import { blobInfo, historyEvents } from '../../buildkit/queries.ts';
import { namespaceArgument } from '../../repo-key/namespace.ts';
import { variantName } from '../../repo-key/variant.ts';

const maxRecords = 5000;
/** Of one repo: its targets, Dockerfiles and platforms. */
const maxVariants = 16;
/** Of one build: one for each platform. */
const maxProvenances = 16;
const maxProvenanceBytes = 8n * 2n ** 20n;
const maxPieces = 4096;
const diffIdLabel = 'buildkit.io/blob/annotation.containerd.io/uncompressed';

export interface Provenance {
  buildDefinition?: {
    internalParameters?: {
      buildConfig?: { llbDefinition?: { id: string; op?: { Op?: { source?: { identifier?: string } } } }[] };
    };
  };
  /** By `<step>:<output>`, one chain for each way in which it was compressed. */
  runDetails?: { metadata?: { buildkit_metadata?: { layers?: Record<string, Blob[][]> } } };
}

/** Newest first, by the namespace of their repo. */
export async function readHistory(link: Link, signal: AbortSignal): Promise<Map<string, BuildRecord[]>> {
  const request = encode(HistoryRequestSchema, { earlyExit: true, limit: maxRecords });
  const records: BuildRecord[] = [];
  for await (const { record } of historyEvents(link, request, signal)) {
    if (record) records.push(record);
  }
  const history = new Map<string, BuildRecord[]>();
  for (const record of records.sort((a, b) => millisecondsOf(b.createdAt) - millisecondsOf(a.createdAt))) {
    const namespace = record.frontendAttrs[namespaceArgument] ?? '';
    const known = history.get(namespace) ?? [];
    history.set(namespace, known);
    known.push(record);
  }
  return history;
}

const provenancesOf = ({ result, results }: BuildRecord): string[] =>
  [result ?? [], Object.values(results)]
    .flat()
    .flatMap(({ attestations }) => attestations)
    .flatMap(({ digest, size }) => (size <= maxProvenanceBytes ? digest : []))
    .slice(0, maxProvenances);

/** For each variant, the provenance of its newest build, and of the last one that ran more steps: a cached build lists less. */
export function latestProvenances(key: string, records: BuildRecord[], architecture: string): string[] {
  const latest = new Map<string, BuildRecord[]>();
  for (const record of records.filter((one) => provenancesOf(one).length > 0)) {
    const variant = variantName(key, record.frontendAttrs, architecture);
    const [newest, fuller] = latest.get(variant) ?? [];
    if (!newest && latest.size < maxVariants) latest.set(variant, [record]);
    else if (newest && !fuller && record.cachedSteps < newest.cachedSteps) latest.set(variant, [newest, record]);
  }
  return [...latest.values()].flat().flatMap(provenancesOf);
}

/** When the last build with --no-cache ended, or 0. Even one that failed may have replaced some results. */
export const lastWithoutCache = (records: BuildRecord[], now: number): number =>
  Math.max(
    0,
    ...records
      .filter(({ frontendAttrs }) => 'no-cache' in frontendAttrs)
      .map(({ completedAt }) => (completedAt ? millisecondsOf(completedAt) : now)),
  );

export function chainsIn(
  { buildDefinition, runDetails }: Provenance,
  { imagesOnly }: { imagesOnly: boolean },
): Blob[][] {
  const steps = buildDefinition?.internalParameters?.buildConfig?.llbDefinition ?? [];
  const images = steps.flatMap(({ id, op }) =>
    op?.Op?.source?.identifier?.startsWith('docker-image://') ? `${id}:0` : [],
  );
  return Object.entries(runDetails?.metadata?.buildkit_metadata?.layers ?? {}).flatMap(([output, [chain]]) =>
    chain && (!imagesOnly || images.includes(output)) ? [chain] : [],
  );
}

/** Leaves out each chain that is the start of another. */
export function longest<T extends Blob>(chains: T[][]): T[][] {
  const byName = new Map(chains.map((chain) => [chain.map(({ digest }) => `${digest} `).join(''), chain]));
  const names = [...byName.keys()];
  return [...byName].flatMap(([name, chain]) =>
    name === '' || names.some((other) => other !== name && other.startsWith(name)) ? [] : [chain],
  );
}

export async function readChains(
  link: Link,
  provenances: string[],
  options: { imagesOnly: boolean; signal: AbortSignal },
): Promise<Layer[][]> {
  const { signal } = options;
  const listed: Blob[][] = [];
  for (const digest of provenances) {
    const pieces: Uint8Array[] = [];
    for await (const reply of link.stream(Method.contentRead, encode(SubjectSchema, { id: digest }), { signal })) {
      pieces.push(decode(ContentReadResponseSchema, reply).data);
      if (sizeOf(pieces) > maxProvenanceBytes || pieces.length > maxPieces)
        throw new Error('a provenance is over 8 MiB');
    }
    listed.push(...chainsIn(JSON.parse(Buffer.concat(pieces).toString()) as Provenance, options));
  }
  return heldPartsOf(listed, link, signal);
}

/** Each chain ends before the first layer that the builder has since collected, or has never needed to download. */
export async function heldPartsOf(listed: Blob[][], link: Link, signal: AbortSignal): Promise<Layer[][]> {
  const held: Layer[][] = [];
  for (const chain of longest(listed)) {
    const layers: Layer[] = [];
    held.push(layers);
    for (const { mediaType, digest, size } of chain) {
      const diffId = (await blobInfo(link, digest, signal))?.labels[diffIdLabel];
      if (!diffId) break;
      layers.push({ mediaType, digest, size, diffId });
    }
  }
  return longest(held);
}
