import { createHash } from 'node:crypto';
import { limits } from '../../api/router-limits.ts';
import { Method } from '../../buildkit/grpc.ts';
import { decode, GatewaySolveResponseSchema } from '../../buildkit/messages.ts';

/** What a client has learnt from a reply, and will go by. */
interface Learnt {
  /** The results' ids, by where in the reply each stands. */
  ids: Map<string, string>;
  /** A digest of the metadata, such as the image's configuration. The client hands that back with its result. */
  metadata: string;
}

interface Answered {
  method: string;
  request: Buffer;
  learnt: Learnt | undefined;
}

/** The gateway calls that a job's builders have answered, to bring another builder to the same point. */
export class Replay {
  /** Some calls were not kept. */
  overflowed = false;

  readonly #calls: Answered[] = [];
  #bytes = 0;
  /** From the ids that the client knows to those of the current builder. */
  readonly #ids = new Map<string, string>();

  record(method: string, request: Buffer, reply: Uint8Array): void {
    this.#bytes += request.length;
    this.overflowed ||= this.#calls.length >= limits.replay.calls || this.#bytes > limits.replay.bytes;
    if (this.overflowed) return void (this.#calls.length = 0);
    // A copy, since the request may be a small part of a large buffer.
    this.#calls.push({ method, request: Buffer.from(request), learnt: learntFrom(method, reply) });
  }

  /** False if this builder's answers differ from those that the client has, in more than their ids. */
  async repeat(ask: (method: string, request: Buffer) => Promise<Uint8Array>): Promise<boolean> {
    this.#ids.clear();
    for (const { method, request, learnt } of [...this.#calls]) {
      const now = learntFrom(method, await ask(method, this.translate(request)));
      if (learnt?.metadata !== now?.metadata || learnt?.ids.size !== now?.ids.size) return false;
      for (const [place, known] of learnt?.ids ?? []) {
        const current = now?.ids.get(place);
        if (current?.length !== known.length) return false;
        this.#ids.set(known, current);
      }
    }
    return true;
  }

  /** Ids are random and of one length. So they can be swapped in any request, wherever in it they stand. */
  translate(request: Buffer): Buffer {
    if (this.#ids.size === 0) return request;
    const translated = Buffer.from(request);
    for (const [known, current] of this.#ids) {
      for (let at = request.indexOf(known); at >= 0; at = request.indexOf(known, at + known.length)) {
        translated.write(current, at);
      }
    }
    return translated;
  }
}

function learntFrom(method: string, reply: Uint8Array): Learnt | undefined {
  if (method !== Method.gatewaySolve) return undefined;
  const { legacyRef, result } = decode(GatewaySolveResponseSchema, reply);
  const places: [string, string | undefined][] = [
    ['only', result?.ref?.id || result?.legacyRef || legacyRef],
    ...Object.entries(result?.legacyRefs?.refs ?? {}).map(([name, id]): [string, string] => [`for ${name}`, id]),
    ...Object.entries(result?.refs?.refs ?? {}).map(([name, { id }]): [string, string] => [`for ${name}`, id]),
    ...Object.entries(result?.attestations ?? {}).flatMap(([name, { list }]) =>
      list.map(({ ref }, index): [string, string | undefined] => [`${index} about ${name}`, ref?.id]),
    ),
  ];
  const hash = createHash('sha256');
  for (const [name, value] of Object.entries(result?.metadata ?? {}).sort(([a], [b]) => (a < b ? -1 : 1))) {
    hash.update(JSON.stringify([name, value.length])).update(value);
  }
  return {
    ids: new Map(places.filter((place): place is [string, string] => !!place[1])),
    metadata: hash.digest('hex'),
  };
}
