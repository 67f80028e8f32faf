/** The small definitions that we write, and the few things that we read from a build's. */
import { createHash } from 'node:crypto';
import type { MessageInitShape } from '@bufbuild/protobuf';
import { ContainerRequestSchema, GraphSchema, Mount_Type as MountType, OpSchema } from './generated/container_pb.ts';
import type { Mount, Op } from './generated/container_pb.ts';
import { decode, DefinitionSourcesSchema, encode, type DefinitionSources_Source as Source } from './messages.ts';

/** A cache mount with `uid`, `gid` or `mode`. It is keyed by its id and by the directory that it starts from. */
export interface OwnedMount {
  id: string;
  uid: number;
  gid: number;
  mode: number;
}

/** What it takes to open a cache mount. */
export type CacheMount = OwnedMount | { id: string };

/** Where the Dockerfile frontend makes that directory. */
export const ownedPath = '/cache';

export const digestOf = (bytes: Uint8Array): string => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;

export const definitionOfOp = (op: Uint8Array, ...inputs: Uint8Array[]): Uint8Array =>
  encode(GraphSchema, { ops: [...inputs, op, encode(OpSchema, { inputs: [{ digest: digestOf(op) }] })] });

const definitionOf = (fields: MessageInitShape<typeof OpSchema>): Uint8Array =>
  definitionOfOp(encode(OpSchema, fields));

/** BuildKit's clients spell out Docker's short names, and the daemon expects it. */
export function fullImageName(name: string): string {
  const [first = '', ...rest] = name.split('/');
  const hasHost = rest.length > 0 && (/[.:]/.test(first) || first === 'localhost');
  const full = (hasHost ? name : `docker.io/${name}`).replace(/^docker\.io\/(?=[^/]+$)/, 'docker.io/library/');
  return /[:@][^/]*$/.test(full) ? full : `${full}:latest`;
}

export const imageDefinition = (name: string): Uint8Array =>
  sourceDefinition({ identifier: `docker-image://${fullImageName(name)}`, attrs: { 'image.resolvemode': 'local' } });

/** An image whose manifest and blobs the daemon reads from a session. */
export const sessionImageDefinition = (manifestDigest: string, sessionId: string): Uint8Array =>
  sourceDefinition({
    identifier: `oci-layout://buildkit-pool/hand-over@${manifestDigest}`,
    attrs: { 'oci.session': sessionId, 'oci.store': 'pool' },
  });

/** The difference between nothing and nothing. It passes through the daemon's scheduler, and leaves no record. */
export const emptyStepDefinition = definitionOf({ diff: { lower: { input: -1n }, upper: { input: -1n } } });

/** A daemon rejects it, but only after it has begun the cache imports that come with it. */
export const invalidDefinition = encode(GraphSchema, { ops: [encode(OpSchema, {})] });

export const sourceDefinition = (source: Pick<Source, 'identifier' | 'attrs'>): Uint8Array => definitionOf({ source });

/** The digest of the step that makes the result. A definition's last op only points at it. */
export const lastStepOf = (definition: Uint8Array): string =>
  decode(OpSchema, decode(GraphSchema, definition).ops.at(-1) ?? new Uint8Array()).inputs[0]?.digest ?? '';

/** For each step of which one output is used, a definition whose result that output is. A daemon heeds only the last op. */
export function stepsIn(definition: Uint8Array): (digest: string) => Uint8Array | undefined {
  const inputs = decode(GraphSchema, definition).ops.flatMap((op) => decode(OpSchema, op).inputs);
  return (digest) => {
    const [used, ...others] = inputs.filter((input) => input.digest === digest);
    if (!used || others.some(({ index }) => index !== used.index)) return undefined;
    return Buffer.concat([definition, encode(GraphSchema, { ops: [encode(OpSchema, { inputs: [used] })] })]);
  };
}

export const sourcesIn = (definition: Uint8Array): Source[] =>
  decode(DefinitionSourcesSchema, definition).ops.flatMap(({ source }) => source ?? []);

/** A definition for each directory that is read from this session. Its one step is the same step as in the whole. */
export const directoriesFrom = (session: string, definition: Uint8Array): Uint8Array[] =>
  decode(GraphSchema, definition)
    .ops.filter((op) => decode(OpSchema, op).source?.attrs['local.session'] === session)
    .map((op) => definitionOfOp(op));

export const fileOp = (path: string, data: Uint8Array, mode: number): Uint8Array =>
  encode(OpSchema, { file: { actions: [{ input: -1n, secondaryInput: -1n, mkfile: { path, data, mode } }] } });

export const fileDefinition = (...file: Parameters<typeof fileOp>): Uint8Array => definitionOfOp(fileOp(...file));

/** Field for field what the frontend writes, so that a builder finds the same directory in its cache. */
export function ownedDirectoryDefinition({ uid, gid, mode }: OwnedMount): Uint8Array {
  const mkdir = { path: ownedPath, mode, owner: { user: { id: uid }, group: { id: gid } }, timestamp: -1n };
  return definitionOf({ file: { actions: [{ input: -1n, secondaryInput: -1n, mkdir }] } });
}

export interface MountUse {
  mount: CacheMount;
  /** Its step ignores the cache, so the daemon empties every mount of this id. */
  emptied: boolean;
  /** A definition of the image that its step runs on. */
  image: Uint8Array | undefined;
}

/** The cache mounts whose ids begin with `prefix`, except those that start from an image or a stage. */
export function mountsUsedIn(definition: Uint8Array, prefix: string): MountUse[] {
  // Many builds have none, and then nothing is worth decoding.
  if (!Buffer.from(definition.buffer, definition.byteOffset, definition.length).includes(prefix)) return [];
  const { ops: encoded, metadata } = decode(GraphSchema, definition);
  const ops = new Map(encoded.map((bytes) => [digestOf(bytes), { ...decode(OpSchema, bytes), bytes }]));
  const inputOf = ({ inputs }: Op, index = 0n): ReturnType<typeof ops.get> =>
    ops.get(inputs[Number(index)]?.digest ?? '');
  const imageBelow = (op: Op): Uint8Array | undefined => {
    let below = inputOf(op);
    while (below?.inputs.length) below = inputOf(below);
    return below?.source?.identifier.startsWith('docker-image://') ? definitionOfOp(below.bytes) : undefined;
  };
  return [...ops].flatMap(([digest, op]) =>
    (op.exec?.mounts ?? []).flatMap(({ cache, input, selector }) => {
      const owner = input < 0n ? {} : selector === ownedPath && ownerOf(inputOf(op, input));
      if (!cache?.id.startsWith(prefix) || !owner) return [];
      const emptied = metadata[digest]?.ignoreCache === true;
      return { mount: { id: cache.id, ...owner }, emptied, image: imageBelow(op) };
    }),
  );
}

export const isOwned = (mount: CacheMount): mount is OwnedMount => 'uid' in mount;

function ownerOf(op: Op | undefined): Omit<OwnedMount, 'id'> | undefined {
  const [action, another] = op?.file?.actions ?? [];
  if (!action?.mkdir || another || op?.inputs.length) return undefined;
  const { owner, mode } = action.mkdir;
  return { uid: owner?.user?.id ?? 0, gid: owner?.group?.id ?? 0, mode };
}

const cacheIdsOf = (mounts: Mount[] = []): string[] => mounts.flatMap(({ cache }) => cache?.id ?? []);

/** The ids of the cache mounts that its steps use, each with its namespace. */
export const cacheIdsIn = (definition: Uint8Array): string[] =>
  decode(GraphSchema, definition).ops.flatMap((op) => cacheIdsOf(decode(OpSchema, op).exec?.mounts));

export const cacheIdsOfContainer = (request: Uint8Array): string[] =>
  cacheIdsOf(decode(ContainerRequestSchema, request).mounts);

/** Whether a step may ask its build's session for a secret, a login to git, or an SSH agent. */
export const asksForSecrets = (definition: Uint8Array): boolean =>
  decode(GraphSchema, definition).ops.some((op) => {
    const { exec, source } = decode(OpSchema, op);
    if (!exec) return /^(git|https?):/.test(source?.identifier ?? '');
    const isSecret = ({ type }: Mount): boolean => type === MountType.SECRET || type === MountType.SSH;
    return exec.secretVariables.length > 0 || exec.mounts.some(isSecret);
  });
