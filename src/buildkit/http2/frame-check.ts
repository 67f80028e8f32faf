/** The rules that a frame can break by itself. No honest peer breaks one, so each ends the connection. */
import { ErrorCode, ProtocolError } from './errors.ts';
import { firstWordOf, Flag, maxPayloadBytes, Setting, settingsIn, Type, wrongSize, type Frame } from './frames.ts';

const maxWindow = 2 ** 31 - 1;
const maxFrameSizeSetting = 2 ** 24 - 1;
const priorityBytes = 5;

export const forbidden = (what: string): ProtocolError => new ProtocolError(ErrorCode.protocol, what);
const tooWide = (): ProtocolError => new ProtocolError(ErrorCode.flowControl, 'a window is 2 GiB or more');

/** Not for DATA, which only its stream can judge. A frame of an unknown type passes: it belongs to an extension. */
export function checkFrame(frame: Frame): void {
  const { type, streamId, payload } = frame;
  if (!hasRightScope(frame)) throw forbidden(`a frame of type ${type} is on stream ${streamId}`);
  if (!hasRightSize(frame)) throw wrongSize();
  if (type === Type.pushPromise) throw forbidden('the peer pushed a stream');
  if (type === Type.windowUpdate && firstWordOf(payload) === 0) throw forbidden('a window grew by nothing');
  if (parentOf(frame) === streamId) throw forbidden('a stream depends on itself');
}

function hasRightScope({ type, streamId }: Frame): boolean {
  switch (type) {
    case Type.headers:
    case Type.priority:
    case Type.reset:
      return streamId !== 0;
    case Type.settings:
    case Type.ping:
    case Type.goAway:
      return streamId === 0;
    default:
      return true;
  }
}

function hasRightSize({ type, flags, payload: { length } }: Frame): boolean {
  switch (type) {
    case Type.priority:
      return length === priorityBytes;
    case Type.reset:
    case Type.windowUpdate:
      return length === 4;
    case Type.settings:
      return flags & Flag.ack ? length === 0 : length % 6 === 0;
    case Type.ping:
      return length === 8;
    case Type.goAway:
      return length >= 8;
    default:
      return true;
  }
}

function parentOf({ type, flags, payload }: Frame): number | undefined {
  if (type === Type.priority) return firstWordOf(payload);
  if (type !== Type.headers || !(flags & Flag.priority)) return undefined;
  return firstWordOf(payload.subarray(flags & Flag.padded ? 1 : 0));
}

/** The last value of each setting. Those before it must be good too. */
export function checkedSettings(payload: Buffer, { fromClient }: { fromClient: boolean }): Map<number, number> {
  const settings = new Map<number, number>();
  for (const [id, value] of settingsIn(payload)) {
    if (id === Setting.initialWindow && value > maxWindow) throw tooWide();
    const badPush = id === Setting.enablePush && value > (fromClient ? 1 : 0);
    const badSize = id === Setting.maxFrameSize && (value < maxPayloadBytes || value > maxFrameSizeSetting);
    if (badPush || badSize) throw forbidden(`setting ${id} cannot be ${value}`);
    settings.set(id, value);
  }
  return settings;
}

/** A window for sending, after the peer has added to it. */
export function widened(window: number, bytes: number): number {
  if (window + bytes > maxWindow) throw tooWide();
  return window + bytes;
}
