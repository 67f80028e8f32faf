import { toBinary } from '@bufbuild/protobuf';
import { decode, DefinitionSchema, DefinitionSourcesSchema } from '../../buildkit/messages.ts';
import type {
  DefinitionSources_Source as Source,
  GatewayResult,
  GatewayResult_Ref as Ref,
} from '../../buildkit/messages.ts';

/** For one build. Its result is nearly always of the last definitions. */
const maxBytes = 32 * 2 ** 20;

export const refsOf = (result: GatewayResult | undefined): Ref[] =>
  [result?.ref ?? [], Object.values(result?.refs?.refs ?? {})].flat();

/** The definitions that a build has solved, by ref. A client returns only the refs. */
export class Definitions {
  readonly byRef = new Map<string, Uint8Array>();
  #bytes = 0;

  add(refs: Ref[]): void {
    for (const { id, definition } of refs) {
      if (definition.length === 0) continue;
      this.byRef.set(id, definition);
      this.#bytes += definition.length;
    }
    for (const [id, { length }] of this.byRef) {
      if (this.#bytes <= maxBytes) break;
      this.byRef.delete(id);
      this.#bytes -= length;
    }
  }

  of(result: GatewayResult): Uint8Array[] {
    return refsOf(result).flatMap(({ id }) => this.byRef.get(id) ?? []);
  }
}

/**
 * Whether the same definition may rightly give another result a moment later. Builds share the steps that are loaded,
 * so while an export holds such a one, the next build would get the old commit, or skip steps despite --no-cache.
 */
export function goesStale(definition: Uint8Array): boolean {
  const ignoresCache = Object.values(decode(DefinitionSchema, definition).metadata).some((op) => op.ignoreCache);
  return (
    ignoresCache || decode(DefinitionSourcesSchema, definition).ops.some(({ source }) => source && mayChange(source))
  );
}

/** Local files and uploads belong to one session, so no other build has the same source. */
function mayChange({ identifier, attrs }: Source): boolean {
  if (identifier.startsWith('git://')) return !attrs['git.checksum'] && !/#[0-9a-f]{40,64}(:|$)/.test(identifier);
  if (/^https?:\/\/(?!buildkit-session\/)/.test(identifier)) return !attrs['http.checksum'];
  return identifier.startsWith('docker-image://') && !identifier.includes('@');
}

/** After --no-cache, the definition as it stands would empty the build's cache mounts again. */
export function usingCache(bytes: Uint8Array): Uint8Array {
  const definition = decode(DefinitionSchema, bytes);
  for (const metadata of Object.values(definition.metadata)) metadata.ignoreCache = false;
  return toBinary(DefinitionSchema, definition);
}
