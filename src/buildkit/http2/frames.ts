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
const headBytes = 9;

export interface Frame {
  type: number;
  flags: number;
  streamId: number;
  payload: Buffer;
}

export function headOf(type: number, flags: number, streamId: number, length: number): Buffer {
  const head = Buffer.allocUnsafe(headBytes);
  head.writeUInt32BE(length * 256 + type);
  head[4] = flags;
  head.writeUInt32BE(streamId, 5);
  return head;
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
  #data = { flags: 0, streamId: 0, left: 0 };

  constructor(onFrame: (frame: Frame) => void, { fromClient }: { fromClient: boolean }) {
    this.#onFrame = onFrame;
    this.#prefaceLeft = fromClient ? preface : nothing;
  }

  read(chunk: Buffer): void {
    const bytes = this.#partial.length > 0 ? Buffer.concat([this.#partial, chunk]) : chunk;
    let offset = this.#prefaceLeft.length > 0 ? this.#readPreface(bytes) : 0;
    for (let used = -1; used !== 0 && offset < bytes.length; offset += used) {
      used = this.#data.left > 0 ? this.#readData(bytes, offset) : this.#readFrame(bytes, offset);
    }
    this.#partial = offset < bytes.length ? bytes.subarray(offset) : nothing;
  }

  #readPreface(bytes: Buffer): number {
    const used = Math.min(bytes.length, this.#prefaceLeft.length);
    if (bytes.compare(this.#prefaceLeft, 0, used, 0, used) !== 0) {
      throw new ProtocolError(ErrorCode.protocol, 'the client does not speak HTTP/2');
    }
    this.#prefaceLeft = this.#prefaceLeft.subarray(used);
    return used;
  }

  #readFrame(bytes: Buffer, offset: number): number {
    const start = offset + headBytes;
    if (start > bytes.length) return 0;
    const length = bytes.readUIntBE(offset, 3);
    if (length > maxPayloadBytes) throw wrongSize();
    const type = bytes.readUInt8(offset + 3);
    const flags = bytes.readUInt8(offset + 4);
    const streamId = bytes.readUInt32BE(offset + 5) & 0x7fff_ffff;
    if (start + length <= bytes.length) {
      this.#onFrame({ type, flags, streamId, payload: bytes.subarray(start, start + length) });
      return headBytes + length;
    }
    if (type !== Type.data || flags & Flag.padded) return 0;
    this.#data = { flags, streamId, left: length };
    return headBytes;
  }

  #readData(bytes: Buffer, offset: number): number {
    const data = this.#data;
    const payload = bytes.subarray(offset, offset + data.left);
    data.left -= payload.length;
    this.#onFrame({ type: Type.data, flags: data.left > 0 ? 0 : data.flags, streamId: data.streamId, payload });
    return payload.length;
  }
}
