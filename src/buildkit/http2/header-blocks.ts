import { ErrorCode, ProtocolError } from './errors.ts';
import { forbidden } from './frame-check.ts';
import { contentOf, Flag, Type, type Frame } from './frames.ts';
import type { HeaderBlock } from './header-check.ts';
import { HeaderDecoder } from './hpack.ts';

/** Joins each HEADERS frame of a connection to its continuations, and decodes them. */
export class HeaderBlocks {
  readonly #maxBytes: number;
  readonly #decoder: HeaderDecoder;
  /** A HEADERS frame whose block goes on in the next frames. */
  #unfinished: { first: Frame; parts: Buffer[]; bytes: number } | undefined;

  constructor(maxBytes: number) {
    [this.#maxBytes, this.#decoder] = [maxBytes, new HeaderDecoder(maxBytes)];
  }

  /** For frames of every type: nothing may come between the parts of a block. */
  checkOrder({ type, streamId }: Frame): void {
    const inPlace = type === Type.continuation ? streamId === this.#unfinished?.first.streamId : !this.#unfinished;
    if (!inPlace) throw forbidden(`a frame of type ${type} is out of place`);
  }

  /** Gives the block that this frame completes. */
  add(frame: Frame): HeaderBlock | undefined {
    const block = (this.#unfinished ??= { first: frame, parts: [], bytes: 0 });
    block.parts.push(frame === block.first ? contentOf(frame) : frame.payload);
    // Each frame counts for something, or empty ones could go on for ever.
    block.bytes += Math.max(frame.payload.length, 256);
    if (block.bytes > this.#maxBytes) throw new ProtocolError(ErrorCode.calmDown, 'the headers are too long');
    if (!(frame.flags & Flag.endHeaders)) return undefined;

    this.#unfinished = undefined;
    const { streamId, flags } = block.first;
    return { streamId, fields: this.#decoder.decode(Buffer.concat(block.parts)), last: (flags & Flag.endStream) !== 0 };
  }
}
