/** The frames of RFC 9113. */
import { ErrorCode, ProtocolError } from './errors.ts';

export const Type = {
  data: 0,
  headers: 1,
  priority: 2,
  reset: 3,
  settings: 4,
  pushPromise: 5,
  ping: 6,
  goAway: 7,
  windowUpdate: 8,
  continuation: 9,
} as const;
export const Flag = { endStream: 1, ack: 1, endHeaders: 4, padded: 8, priority: 32 } as const;
export const Setting = { enablePush: 2, maxStreams: 3, initialWindow: 4, maxFrameSize: 5, maxHeaderList: 6 } as const;

/** What a client sends before its first frame. */
export const preface = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
/** What every peer must take. Go's gRPC takes no more. */
export const maxPayloadBytes = 16_384;
export const defaultWindow = 65_535;
export const headBytes = 9;

export interface Head {
  type: number;
  flags: number;
  streamId: number;
  length: number;
}

/** Its payload lies in `bytes`, from `start` to `end`. */
export class Frame {
  type = 0;
  flags = 0;
  streamId = 0;
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;

  constructor(bytes: Buffer, start: number, end: number) {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }

  get payload(): Buffer {
    return this.bytes.subarray(this.start, this.end);
  }
}

/** Gives where it ends. */
export function writeHead(bytes: Buffer, start: number, head: Head): number {
  bytes.writeUInt32BE(head.length * 256 + head.type, start);
  bytes[start + 4] = head.flags;
  return bytes.writeUInt32BE(head.streamId, start + 5);
}

export function words(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32BE(value, 4 * index));
  return bytes;
}

export const encodeSettings = (settings: [id: number, value: number][]): Buffer =>
  Buffer.concat(settings.flatMap(([id, value]) => [Buffer.of(0, id), words(value)]));

export function* settingsIn(payload: Buffer): Generator<[id: number, value: number]> {
  for (let offset = 0; offset < payload.length; offset += 6) {
    yield [payload.readUInt16BE(offset), payload.readUInt32BE(offset + 2)];
  }
}

/** The first word of a payload, without its reserved bit. */
export function firstWordOf(payload: Buffer): number {
  if (payload.length < 4) throw wrongSize();
  return payload.readUInt32BE() & 0x7fff_ffff;
}

/** What a DATA or HEADERS frame carries, less padding and priority. */
export function contentOf({ type, flags, payload }: Frame): Buffer {
  const padded = flags & Flag.padded ? 1 : 0;
  const start = padded + (type === Type.headers && flags & Flag.priority ? 5 : 0);
  if (start === 0) return payload;
  const end = payload.length - padded * (payload[0] ?? 0);
  if (end < start) throw wrongSize();
  return payload.subarray(start, end);
}

export const wrongSize = (): ProtocolError => new ProtocolError(ErrorCode.frameSize, 'a frame has the wrong size');
const nothing = Buffer.alloc(0);

/** Cuts bytes into frames. DATA is never gathered or copied: each piece is handed on as a frame of its own. */
export class FrameReader {
  readonly #onFrame: (frame: Frame) => void;
  #prefaceLeft: Buffer;
  /** The start of a frame that cannot be handed on yet. */
  #partial: Buffer = nothing;
  /** That of the frame being handed on. Its length is what has yet to come. */
  readonly #head: Head = { type: 0, flags: 0, streamId: 0, length: 0 };

  constructor(onFrame: (frame: Frame) => void, { fromClient }: { fromClient: boolean }) {
    this.#onFrame = onFrame;
    this.#prefaceLeft = fromClient ? preface : nothing;
  }

  read(bytes: Buffer, start = 0, end = bytes.length): void {
    if (this.#partial.length > 0) {
      const joined = Buffer.concat([this.#partial, bytes.subarray(start, end)]);
      this.#partial = nothing;
      return this.read(joined);
    }
    let offset = start + (this.#prefaceLeft.length > 0 ? this.#readPreface(bytes.subarray(start, end)) : 0);
    for (let used = -1; used !== 0 && offset < end; offset += used) {
      used = this.#head.length > 0 ? this.#handOn(bytes, offset, end) : this.#readFrame(bytes, offset, end);
    }
    if (offset < end) this.#partial = bytes.subarray(offset, end);
  }

  #readPreface(bytes: Buffer): number {
    const used = Math.min(bytes.length, this.#prefaceLeft.length);
    if (bytes.compare(this.#prefaceLeft, 0, used, 0, used) !== 0) {
      throw new ProtocolError(ErrorCode.protocol, 'the client does not speak HTTP/2');
    }
    this.#prefaceLeft = this.#prefaceLeft.subarray(used);
    return used;
  }

  #readFrame(bytes: Buffer, offset: number, end: number): number {
    const start = offset + headBytes;
    if (start > end) return 0;
    const lengthAndType = bytes.readUInt32BE(offset);
    const length = lengthAndType >>> 8;
    if (length > maxPayloadBytes) throw wrongSize();
    const head = this.#head;
    head.type = lengthAndType & 255;
    head.flags = bytes[offset + 4] as number;
    head.streamId = bytes.readUInt32BE(offset + 5) & 0x7fff_ffff;
    const isWhole = start + length <= end;
    if (!isWhole && (head.type !== Type.data || head.flags & Flag.padded)) return 0;
    head.length = length;
    return headBytes + (isWhole ? this.#handOn(bytes, start, end) : 0);
  }

  #handOn(bytes: Buffer, start: number, end: number): number {
    const head = this.#head;
    const length = Math.min(head.length, end - start);
    head.length -= length;
    const frame = new Frame(bytes, start, start + length);
    frame.type = head.type;
    frame.flags = head.length > 0 ? 0 : head.flags;
    frame.streamId = head.streamId;
    this.#onFrame(frame);
    return length;
  }
}
