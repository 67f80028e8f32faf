/** What the pool adds to a build's requests. Each addition is encoded on its own, so the client's bytes stay as sent. */
import { createHash, randomUUID } from 'node:crypto';
import type { Cache } from '../../api/cache.ts';
import { encode, GatewaySolveRequestSchema, SolveRequestSchema } from '../../buildkit/messages.ts';
import type { GatewaySolveRequest, SolveRequest } from '../../buildkit/messages.ts';
import type { RepoKey } from '../../repo-key/index.ts';
import type { CacheEntry } from '../remote-cache/entries.ts';

export const namespaceArgument = 'build-arg:BUILDKIT_CACHE_MOUNT_NS';

export interface Additions {
  namespace?: string;
  cacheImport?: CacheEntry;
  cacheExport?: CacheEntry;
}

/** Has no slash, since BuildKit joins it to a mount's id with one. */
export const namespaceOf = (key: string): string => encodeURIComponent(key);

export const namespaceFor = ({ key }: RepoKey, { mounts }: Cache): string | undefined =>
  mounts.scope === 'Repo' ? namespaceOf(key) : undefined;

/**
 * Contexts with one key are synced into one directory, where a file of the same name, size and mtime is taken as
 * unchanged. So a context whose repo is unknown shares its key with no other.
 */
export function contextKey(repo: RepoKey | undefined, clientsOwn: string): string {
  const scope = repo && repo.source !== 'client' ? repo.key : randomUUID();
  return `${createHash('sha256').update(scope).digest('hex').slice(0, 32)}:${clientsOwn}`;
}

export function addToSolve(bytes: Uint8Array, solve: SolveRequest, additions: Additions): Uint8Array[] {
  const { namespace, cacheImport, cacheExport } = additions;
  const ours = encode(SolveRequestSchema, {
    cache: {
      imports: cacheImport && solve.definition.length > 0 ? [cacheImport] : [],
      exports: cacheExport ? [cacheExport] : [],
    },
  });
  // With no frontend to read it, the namespace still marks the build's record as this repo's.
  const frontendAttrs = frontendOptions(solve.frontendAttrs, solve.frontend ? additions : { namespace });
  // Our export goes first: the reply describes the last one, and a client with a local cache stores what it is told.
  return [ours, bytes, encode(SolveRequestSchema, { frontendAttrs })];
}

export function addToGatewaySolve(bytes: Uint8Array, solve: GatewaySolveRequest, additions: Additions): Uint8Array[] {
  const ours = solve.frontend
    ? { frontendOpt: frontendOptions(solve.frontendOpt, additions) }
    : { cacheImports: additions.cacheImport ? [additions.cacheImport] : [] };
  return [bytes, encode(GatewaySolveRequestSchema, ours)];
}

function frontendOptions(
  clients: Record<string, string>,
  { namespace, cacheImport }: Additions,
): Record<string, string> {
  const options: Record<string, string> = {};
  if (namespace && !(namespaceArgument in clients)) options[namespaceArgument] = namespace;
  const imports = cacheImport && listIn(clients['cache-imports'] || '[]');
  if (imports)
    options['cache-imports'] = JSON.stringify([...imports, { Type: cacheImport.type, Attrs: cacheImport.attrs }]);
  return options;
}

/** What is not a list is left for the frontend to complain about. */
function listIn(json: string): unknown[] | undefined {
  try {
    const value: unknown = JSON.parse(json) ?? [];
    return Array.isArray(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
