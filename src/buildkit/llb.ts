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

/** Where the Dockerfile frontend makes that directory. */
export const ownedPath = '/cache';

export const digestOf = (bytes: Uint8Array): string => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;

const definitionOfOp = (op: Uint8Array): Uint8Array =>
  encode(GraphSchema, { ops: [op, encode(OpSchema, { inputs: [{ digest: digestOf(op) }] })] });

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
    .map(definitionOfOp);

export const fileDefinition = (path: string, data: Uint8Array, mode: number): Uint8Array =>
  definitionOf({ file: { actions: [{ input: -1n, secondaryInput: -1n, mkfile: { path, data, mode } }] } });

/** Field for field what the frontend writes, so that a builder finds the same directory in its cache. */
export function ownedDirectoryDefinition({ uid, gid, mode }: OwnedMount): Uint8Array {
  const mkdir = { path: ownedPath, mode, owner: { user: { id: uid }, group: { id: gid } }, timestamp: -1n };
  return definitionOf({ file: { actions: [{ input: -1n, secondaryInput: -1n, mkdir }] } });
}

export function ownedMountsIn(definition: Uint8Array): OwnedMount[] {
  const mentioning = (bytes: Uint8Array): boolean =>
    Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).includes(ownedPath);
  // Most builds have none, and most of the rest few ops that are worth decoding.
  if (!mentioning(definition)) return [];
  const encoded = decode(GraphSchema, definition).ops.filter(mentioning);
  const ops = new Map(encoded.map((op) => [digestOf(op), decode(OpSchema, op)]));
  return [...ops.values()].flatMap(({ exec, inputs }) =>
    (exec?.mounts ?? []).flatMap(({ cache, input, selector }) => {
      const owner = selector === ownedPath && ownerOf(ops.get(inputs[Number(input)]?.digest ?? ''));
      return cache && owner ? [{ id: cache.id, ...owner }] : [];
    }),
  );
}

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
