import { randomUUID } from 'node:crypto';
import type { MessageInitShape } from '@bufbuild/protobuf';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { sizeOf } from './framing.ts';
import {
  ContainerRequest_Network,
  ContainerRequestSchema,
  ExecMessage_FileSchema,
  ExecMessageSchema,
} from './generated/container_pb.ts';
import type { MountSchema } from './generated/container_pb.ts';
import { Code, gatewayService, GrpcError, Method } from './grpc.ts';
import type { Link } from './link.ts';
import { DataSchema, decode, encode, StatFileRequestSchema } from './messages.ts';
import { OwnBuild } from './own-build.ts';
import { openEmptySession } from './own-session.ts';

export type Mount = MessageInitShape<typeof MountSchema>;

/** A stretch of a process's output or input, in pieces that are never copied into one. */
export type Batch = Uint8Array[];

export interface ExecOptions {
  input?: AsyncIterable<Batch>;
  /** Kills the process. */
  signal?: AbortSignal;
  /** Output is yielded as it comes, and not in batches. */
  atOnce?: boolean;
}

/** The daemon sends 32 KiB at most, and takes larger messages with less work. */
const batchBytes = 2 ** 18;
const [stdin, stdout, stderr] = [0, 1, 2];
const maxErrorLength = 500;

/** A build of our own, in which to run containers. */
export class ContainerRunner extends OwnBuild {
  constructor(link: Link, signal: AbortSignal) {
    // Up to v0.29 a daemon asks a session for a login even before it takes an anonymous token.
    super(link, signal, { session: openEmptySession(link) });
  }

  /** A container, which holds its mounts from now on. */
  async container(mounts: Mount[], network = ContainerRequest_Network.NONE): Promise<string> {
    const id = randomUUID().replaceAll('-', '');
    const request = encode(ContainerRequestSchema, { id, mounts, network });
    await this.call(Method.gatewayNewContainer, request);
    return id;
  }

  async release(id: string): Promise<void> {
    await this.call(`${gatewayService}ReleaseContainer`, encode(ContainerRequestSchema, { id })).catch(() => undefined);
  }

  /** Daemons can from v0.27 on. */
  async canReadFromContainers(): Promise<boolean> {
    const refusal: unknown = await this.readFromContainer('', 0, '').catch((error: unknown) => error);
    return !(refusal instanceof GrpcError && refusal.code === Code.unimplemented);
  }

  /** A file in one of the container's mounts, by that mount's place among them. */
  async readFromContainer(ref: string, mountIndex: number, path: string, signal?: AbortSignal): Promise<Uint8Array> {
    const request = encode(StatFileRequestSchema, { ref, path, mountIndex });
    return decode(DataSchema, await this.call(`${gatewayService}ReadFileContainer`, request, signal)).data;
  }

  /** Runs the container's one process, and yields its output no faster than it is taken. */
  async *exec(containerId: string, args: string[], { input, signal, atOnce }: ExecOptions = {}): AsyncGenerator<Batch> {
    const message = (fields: MessageInitShape<typeof ExecMessageSchema>): Uint8Array =>
      encode(ExecMessageSchema, Object.assign(fields, { processId: 'sh' }));
    const meta = { args, env: ['PATH=/bin:/usr/bin'], cwd: '/' };
    const inputFailed = new AbortController();
    const call = this.converse(
      `${gatewayService}ExecProcess`,
      AbortSignal.any([inputFailed.signal, ...(signal ? [signal] : [])]),
    );
    const feed = async (): Promise<void> => {
      await call.send(
        message({ init: { containerId, meta, fds: input ? [stdin, stdout, stderr] : [stdout, stderr] } }),
      );
      if (!input) return;
      for await (const batch of input) if (!(await call.send(message({}), inputHead(sizeOf(batch)), ...batch))) return;
      await call.send(message({ file: { fd: stdin, eof: true } }));
    };
    // An input that fails must not look like one that ended. The daemon kills the process when the call is cancelled.
    feed().catch((error: unknown) => inputFailed.abort(error));

    const batch: Batch = [];
    let bytes = 0;
    let [complaint, failure] = ['', 'the process did not finish'];
    try {
      for await (const reply of call.replies) {
        const { file, exit, done } = decode(ExecMessageSchema, reply);
        if (file?.fd === stdout) {
          batch.push(file.data);
          bytes += file.data.length;
        }
        if (bytes >= (done || atOnce ? 1 : batchBytes)) {
          bytes = 0;
          yield batch.splice(0);
        }
        if (file?.fd === stderr) complaint = (complaint + Buffer.from(file.data).toString()).slice(0, maxErrorLength);
        if (exit) failure = exit.code === 0 ? '' : (exit.error?.message ?? `exit code ${exit.code}`);
        if (done) break;
      }
    } catch (error) {
      // A process that dies while it is being fed breaks the call, and its own words say more.
      if (inputFailed.signal.aborted || !complaint) throw error;
    }
    if (failure) throw new Error(complaint.trim() || failure);
  }
}

/** `{ file: { fd: stdin, data } }`, up to where the data begins. */
function inputHead(bytes: number): Uint8Array {
  const head = ({ number }: { number: number }, length: number): Uint8Array =>
    new BinaryWriter().tag(number, WireType.LengthDelimited).uint32(length).finish();
  const data = head(ExecMessage_FileSchema.field.data, bytes);
  return Buffer.concat([head(ExecMessageSchema.field.file, data.length + bytes), data]);
}
