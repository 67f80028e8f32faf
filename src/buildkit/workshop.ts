import { randomUUID } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import type { MessageInitShape } from '@bufbuild/protobuf';
import { frame } from './framing.ts';
import { ContainerRequest_Network, ContainerRequestSchema, ExecMessageSchema } from './generated/container_pb.ts';
import type { MountSchema } from './generated/container_pb.ts';
import { gatewayService, Header, Method } from './grpc.ts';
import type { CallOptions, Link } from './link.ts';
import {
  decode,
  encode,
  GatewaySolveRequestSchema,
  GatewaySolveResponseSchema,
  SolveRequestSchema,
} from './messages.ts';

export type Mount = MessageInitShape<typeof MountSchema>;

const [stdin, stdout, stderr] = [0, 1, 2];
const maxErrorLength = 500;

/** A build of our own, in which to run containers. It leaves no history, and ends when its link closes. */
export class Workshop {
  readonly #link: Link;
  readonly #inBuild: CallOptions;

  constructor(link: Link, signal: AbortSignal) {
    const ref = randomUUID();
    this.#link = link;
    this.#inBuild = { signal, headers: { [Header.buildId]: ref } };
    // Whatever ends it also fails the next call inside it.
    link.unary(Method.solve, encode(SolveRequestSchema, { ref, internal: true }), { signal }).catch(() => undefined);
  }

  /** Gives the id by which a mount names the result. */
  async solve(definition: Uint8Array): Promise<string> {
    const request = { definition, allowResultReturn: true, allowResultArrayRef: true, evaluate: true };
    const reply = await this.#link.unary(
      Method.gatewaySolve,
      encode(GatewaySolveRequestSchema, request),
      this.#inBuild,
    );
    return decode(GatewaySolveResponseSchema, reply).result?.ref?.id ?? '';
  }

  /** A container with no network, which holds its mounts from now on. */
  async container(mounts: Mount[]): Promise<string> {
    const id = randomUUID().replaceAll('-', '');
    const request = encode(ContainerRequestSchema, { id, mounts, network: ContainerRequest_Network.NONE });
    await this.#link.unary(`${gatewayService}NewContainer`, request, this.#inBuild);
    return id;
  }

  /** Runs a shell script in a container of its own, and yields its output no faster than it is taken. */
  async *run(mounts: Mount[], script: string, input?: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const id = await this.container(mounts);
    try {
      yield* this.#exec(id, script, input);
    } finally {
      const release = encode(ContainerRequestSchema, { id });
      await this.#link.unary(`${gatewayService}ReleaseContainer`, release, this.#inBuild).catch(() => undefined);
    }
  }

  async *#exec(containerId: string, script: string, input?: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const message = (fields: MessageInitShape<typeof ExecMessageSchema>): Buffer =>
      frame(encode(ExecMessageSchema, Object.assign(fields, { processId: 'sh' })));
    const meta = { args: ['sh', '-c', script], env: ['PATH=/bin:/usr/bin'], cwd: '/' };
    async function* requests(): AsyncGenerator<Buffer> {
      yield message({ init: { containerId, meta, fds: input ? [stdin, stdout, stderr] : [stdout, stderr] } });
      if (!input) return;
      for await (const data of input) yield message({ file: { fd: stdin, data } });
      yield message({ file: { fd: stdin, eof: true } });
    }

    const call = this.#link.call(`${gatewayService}ExecProcess`, this.#inBuild);
    // An input that fails must not look like one that ended. And the daemon kills the process if we end the call.
    let inputError: unknown;
    pipeline(requests(), call.requests, { end: false }).catch((error: unknown) => {
      if (!call.requests.destroyed) inputError = error;
      call.requests.destroy();
    });

    let [complaint, failure] = ['', 'the helper did not finish'];
    try {
      for await (const reply of call.replies) {
        const { file, exit, done } = decode(ExecMessageSchema, reply);
        if (file?.fd === stdout && file.data.length > 0) yield file.data;
        if (file?.fd === stderr) complaint = (complaint + Buffer.from(file.data).toString()).slice(0, maxErrorLength);
        if (exit) failure = exit.code === 0 ? '' : (exit.error?.message ?? `exit code ${exit.code}`);
        if (done) break;
      }
    } catch (error) {
      // A process that dies while it is being fed breaks the call, and its own words say more.
      if (inputError || !complaint) throw inputError ?? error;
    }
    if (failure) throw new Error(complaint.trim() || failure);
  }
}
