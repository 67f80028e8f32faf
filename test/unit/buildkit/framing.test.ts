import fc from 'fast-check';
import { frame, maxMessageBytes, MessageReader } from '../../../src/buildkit/framing.ts';
import { errorOf, GrpcError, trailersOf } from '../../../src/buildkit/grpc.ts';
import { decode, encode, SolveRequestSchema } from '../../../src/buildkit/messages.ts';
import { keyOf } from '../../../src/repo-key/index.ts';
import { cluesOf } from '../../../src/router/jobs/clues.ts';
import { runs } from '../runs.ts';
import { bytes, cut, cuts } from '../cuts.ts';

const readAll = (chunks, reader = new MessageReader()) => chunks.flatMap((chunk) => [...reader.read(chunk)]);
const refusesClearly = (error) => expect(error).toBeInstanceOf(GrpcError);

test('messages come out as they went in, however the bytes are cut', () => {
  fc.assert(
    fc.property(fc.array(bytes({ maxLength: 60 })), cuts, (messages, offsets) => {
      expect(readAll(cut(Buffer.concat(messages.map((one) => frame(one))), offsets))).toEqual(messages);
    }),
    runs,
  );
});

test('any bytes are read, held or refused, and none is lost', () => {
  const mostlyZero = fc.array(fc.oneof({ weight: 5, arbitrary: fc.constant(0) }, fc.nat(255)), {
    maxLength: 80,
    size: 'max',
  });
  fc.assert(
    fc.property(mostlyZero, cuts, (list, offsets) => {
      const [input, reader] = [Buffer.from(list), new MessageReader()];
      let messages;
      try {
        messages = readAll(cut(input, offsets), reader);
      } catch (error) {
        return refusesClearly(error);
      }
      expect(Buffer.concat([...messages.map((one) => frame(one)), reader.rest()])).toEqual(input);
    }),
    runs,
  );
});

test('a message is refused for its length before any of it has come', () => {
  const prefix = (length) => frame(Buffer.alloc(length)).subarray(0, 5);
  expect(readAll([prefix(maxMessageBytes)])).toEqual([]);
  expect(() => readAll([prefix(maxMessageBytes + 1)])).toThrow('limit of 16 MiB');
});

test('a damaged Solve gives a key or a refusal', () => {
  const frontendAttrs = { 'vcs:source': 'git@github.com:acme/shop.git', context: 'https://host/a.git#b' };
  const sound = encode(SolveRequestSchema, { ref: 'r', frontendAttrs, exporters: [{ attrs: { name: 'a/b:c' } }] });
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { maxLength: 4 }), (damage) => {
      const damaged = Buffer.from(sound);
      for (const [offset, value] of damage) damaged[offset] = value;
      let solve;
      try {
        solve = decode(SolveRequestSchema, damaged);
      } catch (error) {
        return refusesClearly(error);
      }
      const repo = keyOf(cluesOf(solve, { name: 'ci' }, []));
      expect(repo.key ?? repo.refusal).toMatch(/^\P{Cc}+$/u);
    }),
    runs,
  );
});

test('any text survives as a status message, in printable ASCII', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), (message) => {
      const trailers = trailersOf(new GrpcError(3, message));
      expect(trailers['grpc-message']).toMatch(/^[!-~]*$/);
      expect(errorOf(trailers)).toMatchObject({ code: 3, message });
    }),
    runs,
  );
});
