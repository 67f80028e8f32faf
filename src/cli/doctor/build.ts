import { createHash, randomUUID } from 'node:crypto';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { Code, GrpcError, Method } from '../../buildkit/grpc.ts';
import { Link } from '../../buildkit/link.ts';
import { decode, encode, SolveRequestSchema, StatusResponseSchema, SubjectSchema } from '../../buildkit/messages.ts';
import { doctorKey } from '../../repo-key/scope.ts';
import type { Target, TlsTexts } from '../access.ts';
import { duration } from '../output.ts';
import { secureContextOf, type Check } from './connection.ts';

const frontendAttrs = { 'build-arg:BUILDKIT_POOL_ROUTE': doctorKey };

export const buildCheck = (target: Target, files: TlsTexts, timeoutMs: number): Check => ({
  name: 'build',
  async run(progress) {
    const link = await Link.dial(target.host, target, secureContextOf(files));
    const [ref, signal, began] = [randomUUID(), AbortSignal.timeout(timeoutMs), performance.now()];
    let note = '';
    const follow = async (): Promise<void> => {
      for await (const message of link.stream(Method.status, encode(SubjectSchema, { id: ref }), { signal })) {
        note =
          decode(StatusResponseSchema, message).vertexes.findLast(({ name }) => name.startsWith('[pool] '))?.name ??
          note;
        if (note) progress(note);
      }
    };
    try {
      // The build's own answer says all that a failure of its progress could.
      const followed = follow().catch(() => undefined);
      await link.unary(
        Method.solve,
        encode(SolveRequestSchema, { ref, definition: writeOneFile(ref), frontendAttrs }),
        { signal },
      );
      await followed;
      return `passed in ${duration(performance.now() - began)} ${note}`.trim();
    } catch (cause) {
      throw new Error(signal.aborted ? stuck(note, timeoutMs) : failed(cause as Error), { cause });
    } finally {
      link.close();
    }
  },
});

function stuck(note: string, timeoutMs: number): string {
  const wait = /waiting for .*/.exec(note)?.[0];
  const what = wait
    ? `no builder took the build in ${duration(timeoutMs)}: it was ${wait}`
    : `the build did not end in ${duration(timeoutMs)}`;
  return `${what}. See \`bkpool status\` or the router's log; if a builder is only starting, raise --timeout.`;
}

const failed = (error: Error): string =>
  error instanceof GrpcError && error.code === Code.unauthenticated
    ? `the router refuses this client: ${error.message}`
    : `the build failed: ${error.message}`;

type Field = [number, Uint8Array | string | bigint];

function message(...fields: Field[]): Uint8Array {
  const writer = new BinaryWriter();
  for (const [number, value] of fields) {
    if (typeof value === 'bigint') writer.tag(number, WireType.Varint).int64(value);
    else writer.tag(number, WireType.LengthDelimited).bytes(Buffer.from(value));
  }
  return writer.finish();
}

/** LLB, by the field numbers of BuildKit's ops.proto. It needs no image and no network, and is never cached. */
function writeOneFile(content: string): Uint8Array {
  const noInput = -1n;
  const makeFile = message([1, '/doctor'], [2, 0o644n], [3, content]);
  const action = message([1, noInput], [2, noInput], [5, makeFile]);
  const fileOp = message([4, message([2, action])]);
  const resultOp = message([1, message([1, `sha256:${createHash('sha256').update(fileOp).digest('hex')}`])]);
  return message([1, fileOp], [1, resultOp]);
}
