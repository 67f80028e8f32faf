import { randomUUID } from 'node:crypto';
import { Code, GrpcError, Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { digestOf, sessionImageDefinition } from '../../buildkit/llb.ts';
import {
  ContentInfoResponseSchema,
  ContentReadRequestSchema,
  ContentReadResponseSchema,
} from '../../buildkit/messages.ts';
import { decode, encode, SubjectSchema } from '../../buildkit/messages.ts';
import { healthy, openSession } from '../../buildkit/own-session.ts';
import { ContainerRunner } from '../../buildkit/container-runner.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { Budget } from '../calls/budget.ts';
import { Call } from '../calls/call.ts';
import { relay } from '../calls/relay.ts';
import type { Layer } from './chains.ts';

/**
 * Has one builder unpack another's layers, and gives the bytes that it lacked. Each chain is offered as an image, whose
 * blobs are relayed from the source. A later pull or cache import finds them by their digests, and downloads nothing.
 */
export async function copyChains(chains: Layer[][], source: Link, target: Link, signal: AbortSignal): Promise<number> {
  const documents = new Map<string, Buffer>();
  const layers = new Set(chains.flat().map(({ digest }) => digest));
  let bytes = 0;

  async function serve(call: Call): Promise<void> {
    const request = await call.request();
    if (call.method === Method.healthCheck) return call.reply(healthy);
    const { id: digest } = decode(SubjectSchema, request);
    const document = documents.get(digest);
    if (call.method === Method.contentInfo) {
      if (layers.has(digest)) return relay(call, source);
      if (document)
        return call.reply(encode(ContentInfoResponseSchema, { info: { digest, size: BigInt(document.length) } }));
    } else if (call.method === Method.contentRead) {
      if (layers.has(digest)) return relay(call, source, ({ length }) => (bytes += length));
      const { offset, size } = decode(ContentReadRequestSchema, request);
      const data = document?.subarray(Number(offset), size > 0n ? Number(offset + size) : undefined);
      if (data) return call.reply(encode(ContentReadResponseSchema, { offset, data }));
    }
    call.fail(new GrpcError(Code.notFound, 'not part of this hand-over'));
  }

  const [sessionId, budget] = [randomUUID(), new Budget({ bytes: 0 })];
  openSession(target, sessionId).on('stream', (stream, headers) => {
    const call = new Call(stream, headers, budget);
    serve(call).catch((error: unknown) => call.fail(new GrpcError(Code.unavailable, messageOf(error))));
  });
  const runner = new ContainerRunner(target, signal);
  for (const chain of chains) {
    await runner.unpack({ definition: sessionImageDefinition(addImage(chain, documents), sessionId) });
  }
  return bytes;
}

/** Adds a manifest and a configuration, and gives the manifest's digest. */
function addImage(chain: Layer[], documents: Map<string, Buffer>): string {
  const add = (mediaType: string, content: object): { mediaType: string; digest: string; size: number } => {
    const bytes = Buffer.from(JSON.stringify({ mediaType, ...content }));
    documents.set(digestOf(bytes), bytes);
    return { mediaType, digest: digestOf(bytes), size: bytes.length };
  };
  const rootfs = { type: 'layers', diff_ids: chain.map(({ diffId }) => diffId) };
  const config = add('application/vnd.oci.image.config.v1+json', { os: 'linux', rootfs });
  const layers = chain.map(({ mediaType, digest, size }) => ({ mediaType, digest, size }));
  return add('application/vnd.oci.image.manifest.v1+json', { schemaVersion: 2, config, layers }).digest;
}
