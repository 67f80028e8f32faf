/** Moves whole fields between messages. Decoding and encoding them would alter any text that is not UTF-8. */
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';

/** Each field gets the number that `numberFor` gives it, and is left out if it gets none. */
export function renumbered(message: Uint8Array, numberFor: (number: number) => number | undefined): Uint8Array {
  const [reader, writer] = [new BinaryReader(message), new BinaryWriter()];
  while (reader.pos < reader.len) {
    const [number, type] = reader.tag();
    const [value, next] = [reader.skip(type, number), numberFor(number)];
    if (next !== undefined) writer.tag(next, type).raw(value);
  }
  return writer.finish();
}

/** A message with one field, which is another message. */
export const nested = (number: number, message: Uint8Array): Uint8Array =>
  new BinaryWriter().tag(number, WireType.LengthDelimited).bytes(message).finish();
