/** The content stores that the router offers a builder inside a session. */
import { maxDocumentBytes } from '../../buildkit/cache-manifest.ts';
import { frame, MessageReader } from '../../buildkit/framing.ts';
import { Code, GrpcError, Method, responseHeaders, trailersOf } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { digestOf } from '../../buildkit/llb.ts';
import { ContentInfoResponseSchema, ContentReadRequestSchema } from '../../buildkit/messages.ts';
import { ContentReadResponseSchema, ContentWriteRequestSchema } from '../../buildkit/messages.ts';
import { ContentWriteRequest_Action as Action } from '../../buildkit/messages.ts';
import { ContentWriteResponseSchema, decode, encode, SubjectSchema } from '../../buildkit/messages.ts';
import type { CallHandler } from '../../buildkit/own-session.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { Budget } from './budget.ts';
import { Call } from './call.ts';

interface Content {
  documents: ReadonlyMap<string, Buffer>;
  /** These layers, and no others, are read from the source. */
  layers: ReadonlySet<string>;
  source: Link | undefined;
  onRelayed?: (bytes: number) => void;
}

/** A store to read from. The reader may be an untrusted daemon, so the source gets requests of our own making. */
export function readableStore({ documents, layers, source, onRelayed }: Content): CallHandler {
  const budget = new Budget({ bytes: 0 });

  async function serve(call: Call): Promise<void> {
    const isInfo = call.method === Method.contentInfo;
    const { digest, offset, size } = decode(ContentReadRequestSchema, await call.request());
    const document = documents.get(digest);
    if ((!isInfo && call.method !== Method.contentRead) || !(document ?? (source && layers.has(digest)))) {
      throw new GrpcError(Code.notFound, 'not among what the pool offers this builder');
    }
    if (document && isInfo) {
      return call.reply(encode(ContentInfoResponseSchema, { info: { digest, size: BigInt(document.length) } }));
    }
    if (document) {
      const data = document.subarray(Number(offset), size > 0n ? Number(offset + size) : undefined);
      return call.reply(encode(ContentReadResponseSchema, { offset, data }));
    }
    const request = isInfo
      ? encode(SubjectSchema, { id: digest })
      : encode(ContentReadRequestSchema, { digest, offset, size });
    await source?.each(call.method, request, { signal: call.over }, (reply) => {
      if (!isInfo) onRelayed?.(reply.length);
      return call.send(reply) ? undefined : call.drained();
    });
    call.finish();
  }

  return (stream, headers) => {
    const call = new Call(stream, headers, budget);
    serve(call).catch((error: unknown) =>
      call.fail(error instanceof GrpcError ? error : new GrpcError(Code.unavailable, messageOf(error))),
    );
  };
}

/** A store to export a cache to. It claims to have every layer already, and so is sent only the documents. */
export function documentStore(documents: Map<string, Buffer>): CallHandler {
  return (stream, { ':path': method }) => {
    const end = (error?: GrpcError): void => stream.end(trailersOf(error));
    stream.sendHeaders(responseHeaders);
    if (method !== Method.contentWrite) return end(new GrpcError(Code.unimplemented, 'not here'));

    const reader = new MessageReader();
    let written = Buffer.alloc(0);
    const take = (message: Buffer): void => {
      const { action, ref, expected, data } = decode(ContentWriteRequestSchema, message);
      // A document's upload is named by its digest alone, and a layer's by its kind too.
      if (ref && ref !== expected) throw new GrpcError(Code.alreadyExists, 'already exists');
      written = Buffer.concat([written, data]);
      if (written.length > maxDocumentBytes) throw new GrpcError(Code.outOfRange, 'its cache keys are over 1 MiB');
      const digest = digestOf(written);
      if (action === Action.COMMIT) documents.set(digest, written);
      stream.write(frame(encode(ContentWriteResponseSchema, { offset: BigInt(written.length), digest })));
    };
    stream.once('end', end).on('data', (chunk) => {
      try {
        for (const message of reader.read(chunk)) take(message);
      } catch (error) {
        end(error as GrpcError);
      }
    });
  };
}
