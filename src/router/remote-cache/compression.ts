/**
 * A layer is compressed once, by whichever export first needs it, and later images take it as it is. So an export that
 * nobody has asked for is harmless only to a repo that wants what it does: gzip at the default level.
 */
import type { SolveRequest } from '../../buildkit/messages.ts';

/** `default`: it makes an image of such layers. `own`: it would come out differently with layers that we have compressed. */
export type Compression = 'default' | 'own';

const imageTypes = ['image', 'oci', 'docker'];

const isOwn = ({ compression = 'gzip', 'compression-level': level }: Record<string, string>): boolean =>
  compression !== 'gzip' || level !== undefined;

/** Provenance lists every layer that has been compressed, unless it is told not to. */
const listsLayers = ([name, value]: [string, string]): boolean =>
  /^(attest:|build-arg:BUILDKIT_ATTEST_)provenance$/i.test(name) && !/(^|,)(mode=min|disabled=true)(,|$)/.test(value);

/** Gives nothing for a build that compresses no layers. `options` are the frontend's. */
export function compressionOf(solve: SolveRequest, options: Record<string, string>): Compression | undefined {
  const outputs = [...solve.exporters, { type: solve.legacyExporter, attrs: solve.legacyExporterAttrs }];
  if ([...outputs, ...(solve.cache?.exports ?? [])].some(({ attrs }) => isOwn(attrs))) return 'own';
  if (Object.entries(options).some(listsLayers)) return 'own';
  return outputs.some(({ type }) => imageTypes.includes(type)) ? 'default' : undefined;
}
