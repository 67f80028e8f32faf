import { toBinary } from '@bufbuild/protobuf';
import { sourcesIn } from '../../buildkit/llb.ts';
import { decode, DefinitionSchema } from '../../buildkit/messages.ts';
import type { DefinitionSources_Source as Source, GatewaySolveRequest } from '../../buildkit/messages.ts';
import type { GatewayResult_Ref as Ref } from '../../buildkit/messages.ts';
import { importsIn, type CacheEntry } from '../../buildkit/cache-entries.ts';

/** For one build. Its result is nearly always of the last definitions. */
const maxBytes = 32 * 2 ** 20;

/** What it takes to load a ref's steps in another build. */
export interface Solved {
  definition: Uint8Array;
  sourcePolicies: Uint8Array[];
  /** The client's own. */
  cacheImports: CacheEntry[];
}

/** The definitions that a build has solved, by ref. A client returns only the refs. */
export class Definitions {
  readonly #byRef = new Map<string, Solved>();
  #bytes = 0;

  add(refs: Ref[], { sourcePolicies, cacheImports: given, frontendOpt }: GatewaySolveRequest): void {
    const cacheImports = [...given, ...importsIn(frontendOpt)];
    for (const { id, definition } of refs) {
      if (definition.length === 0) continue;
      this.#byRef.set(id, { definition, sourcePolicies, cacheImports });
      this.#bytes += definition.length;
    }
    for (const [id, { definition }] of this.#byRef) {
      if (this.#bytes <= maxBytes) break;
      this.#byRef.delete(id);
      this.#bytes -= definition.length;
    }
  }

  of(ids: string[]): Map<string, Solved> {
    return new Map([...this.#byRef].filter(([id]) => ids.includes(id)));
  }
}

export const ignoresCache = (definition: Uint8Array): boolean =>
  Object.values(decode(DefinitionSchema, definition).metadata).some(({ ignoreCache }) => ignoreCache);

/** Whether whoever has the same steps is sure to want the same result. What is not known to be so is not. */
export const isRepeatable = (definition: Uint8Array, sessions: string[]): boolean =>
  !ignoresCache(definition) && sourcesIn(definition).every((source) => isFixed(source, sessions));

/** It is named by its content, or by a session that ends with this build. */
function isFixed({ identifier, attrs }: Source, sessions: string[]): boolean {
  if (identifier.startsWith('local://')) return sessions.includes(attrs['local.session'] ?? '');
  if (/^(docker-image|oci-layout):\/\//.test(identifier)) return identifier.includes('@');
  if (/^https?:\/\//.test(identifier)) return Boolean(attrs['http.checksum']);
  return identifier.startsWith('git://') && /#[0-9a-f]{40,64}(:|$)/.test(identifier);
}

/** After --no-cache, the definition as it stands would empty the build's cache mounts again. */
export function usingCache(bytes: Uint8Array): Uint8Array {
  const definition = decode(DefinitionSchema, bytes);
  for (const metadata of Object.values(definition.metadata)) metadata.ignoreCache = false;
  return toBinary(DefinitionSchema, definition);
}
