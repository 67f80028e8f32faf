import { fromBinary, toBinary, create } from '@bufbuild/protobuf';
import { BytesValueSchema } from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import { frame, maxMessageBytes, MessageReader } from '../../../src/buildkit/framing.ts';
import { ProtocolError } from '../../../src/buildkit/http2/errors.ts';
import { Unwrapper, writeMessageHead } from '../../../src/buildkit/tunnel.ts';
import { runs } from '../runs.ts';
import { bytes, cut, cuts } from '../cuts.ts';

/** BuildKit's `BytesMessage` has the same one field. */
const wrapped = (value) => Buffer.from(frame(toBinary(BytesValueSchema, create(BytesValueSchema, { value }))));

function headFor(length) {
  const head = Buffer.alloc(16);
  return head.subarray(3, writeMessageHead(head, 3, length));
}

function unwrap(chunks) {
  const pieces = [];
  const unwrapper = new Unwrapper((buffer, start, end) => pieces.push(buffer.subarray(start, end)));
  try {
    for (const chunk of chunks) unwrapper.read(chunk);
    return { passed: Buffer.concat(pieces) };
  } catch (error) {
    return { passed: Buffer.concat(pieces), error };
  }
}

/** Around each length at which a varint grows by a byte. */
const edges = [1, 2, 3].flatMap((count) => [-1, 0, 1].map((step) => 128 ** count + step));
const pattern = Buffer.alloc(128 ** 3 + 1, 'no two neighbours alike');
const lengths = fc.oneof({ weight: 9, arbitrary: fc.nat(20_000) }, fc.constantFrom(0, 1, ...edges));

test("a head and its bytes are protobuf's message, for any length", () => {
  fc.assert(
    fc.property(
      lengths.filter((length) => length > 0),
      (length) => {
        const data = pattern.subarray(0, length);
        return Buffer.concat([headFor(length), data]).equals(wrapped(data));
      },
    ),
    { ...runs, examples: edges.map((length) => [length]) },
  );
});

test('a head for no bytes is read as none', () => {
  expect(fromBinary(BytesValueSchema, headFor(0).subarray(5)).value).toHaveLength(0);
  expect(unwrap([headFor(0), wrapped(Buffer.from('next'))])).toEqual({ passed: Buffer.from('next') });
});

test("the bytes of protobuf's messages come out as they went in, however long they are and wherever they are cut", () => {
  const message = fc.record({ length: lengths, offsets: fc.array(fc.oneof(fc.nat(12), fc.nat(20_000))) });
  fc.assert(
    fc.property(fc.array(message, { maxLength: 5 }), (messages) => {
      const contents = messages.map(({ length }) => pattern.subarray(0, length));
      const wholes = contents.map(wrapped);
      const starts = wholes.map((_, index) => wholes.slice(0, index).reduce((sum, { length }) => sum + length, 0));
      const offsets = messages.flatMap((one, index) => one.offsets.map((offset) => starts[index] + offset));
      const { passed, error } = unwrap(cut(Buffer.concat(wholes), offsets));
      return !error && passed.equals(Buffer.concat(contents));
    }),
    runs,
  );
});

test('any bytes are passed on as protobuf reads them, or refused, and where they are cut makes no difference', () => {
  const damaged = fc
    .tuple(
      fc.array(bytes({ maxLength: 200 }), { minLength: 1 }),
      fc.array(fc.tuple(fc.nat(40), fc.nat(255)), { maxLength: 2 }),
    )
    .map(([contents, damage]) => {
      const input = Buffer.concat(contents.map(wrapped));
      for (const [offset, value] of damage) input[offset % input.length] = value;
      return input;
    });
  fc.assert(
    fc.property(fc.oneof(bytes(), damaged), cuts, (input, offsets) => {
      const { passed, error } = unwrap(cut(input, offsets));
      expect({ passed, error }).toEqual(unwrap([input]));
      if (error) return expect(error).toBeInstanceOf(ProtocolError);
      const reader = new MessageReader();
      const whole = Buffer.concat([...reader.read(input)].map((one) => fromBinary(BytesValueSchema, one).value));
      expect(reader.rest().length > 0 ? passed.subarray(0, whole.length) : passed).toEqual(whole);
    }),
    runs,
  );
});

test.each([
  ['is compressed', [1]],
  ['is too long, before any of it has come', headFor(maxMessageBytes).subarray(0, 5)],
  ['has another field', [0, 0, 0, 0, 3, 0x12, 1, 7]],
  ['ends after its tag', [0, 0, 0, 0, 1, 0x0a]],
  ['ends inside its length', [0, 0, 0, 0, 2, 0x0a, 0x80]],
  ['is shorter than its field', [0, 0, 0, 0, 3, 0x0a, 2, 7]],
  ['is longer than its field', [0, 0, 0, 0, 4, 0x0a, 1, 7, 7]],
  ['has a length of five bytes', [0, 0, 0, 0, 7, 0x0a, 0x81, 0x80, 0x80, 0x80, 0x10, 7]],
])('a message that %s is refused', (_, input) => {
  expect(unwrap([Buffer.from(input)])).toEqual({ passed: Buffer.alloc(0), error: expect.any(ProtocolError) });
});
