import fc from 'fast-check';
import { frame } from '../../../../src/buildkit/framing.ts';
import { encode, FilePacketSchema } from '../../../../src/buildkit/messages.ts';
import { Listings } from '../../../../src/router/jobs/listings.ts';
import { cut } from '../../cuts.ts';
import { runs } from '../../runs.ts';

/** `{ type: PACKET_DATA, id: 1, data: 'hi' }` */
const data = frame(Buffer.of(8, 2, 24, 1, 34, 2, 104, 105));
const entry = (name) => frame(encode(FilePacketSchema, { entry: { path: Buffer.from(name) } }));
const transfer = (names) => Buffer.concat(names.flatMap((name) => [entry(name), data]));

/** Each attempt is the chunks of its directories. All but the last are lost. */
function leftoversAfter(attempts: Buffer[][][]) {
  const listings = new Listings();
  for (const [index, directories] of attempts.entries()) {
    if (index > 0) listings.abandon();
    for (const chunks of directories) chunks.forEach(listings.follow());
  }
  return listings.haveLeftovers;
}

test.each([
  ['no loss', ['a b'], false],
  ['a loss before any name', ['', 'a'], false],
  ['the same names', ['a b', 'a b'], false],
  ['more names', ['a', 'a b'], false],
  ['fewer names', ['a b', 'a'], true],
  ['another name', ['a b', 'a c'], true],
  ['the same letters in other names', ['a bc', 'ab c'], true],
  ['two directories in another order', ['a b|c', 'c d|a b'], false],
  ['two directories, of which one differs', ['a|c', 'a|d'], true],
  ['two losses', ['a b', 'a', 'a b c'], false],
  ['two losses, of which the first differs', ['x', 'a', 'a b'], true],
])('whether there are leftovers after %s', (_, attempts, expected) => {
  const directoriesOf = (attempt) => attempt.split('|').map((names) => [transfer(names.match(/\w+/g) ?? [])]);
  expect(leftoversAfter(attempts.map(directoriesOf))).toBe(expected);
});

test('there are leftovers unless the second listing begins with the first, however the bytes are cut', () => {
  const names = fc.array(fc.constantFrom('a', 'b', 'dir/é'), { maxLength: 5 });
  const offsets = fc.array(fc.nat(120), { maxLength: 12 });
  const property = fc.property(names, names, fc.nat(120), offsets, (first, second, lostAt, offsets) => {
    const arrived = first.filter((_, at) => transfer(first.slice(0, at + 1)).length - data.length <= lostAt);
    const attempts = [transfer(first).subarray(0, lostAt), transfer(second)].map((bytes) => [cut(bytes, offsets)]);
    expect(leftoversAfter(attempts)).toBe(arrived.some((name, at) => second[at] !== name));
  });
  fc.assert(property, runs);
});

test('a listing that could not be read may have left anything', () => {
  const unreadable = [entry('a'), frame(Buffer.of(0x12, 9))];
  expect(leftoversAfter([[unreadable], [unreadable]])).toBe(true);
});

test('no bytes make it throw', () => {
  const chunk = fc.oneof(
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.uint8Array().map((bytes) => frame(Buffer.of(0x12), bytes)),
    fc.string().map(entry),
  );
  const attempts = fc.array(fc.array(fc.array(chunk), { maxLength: 2 }), { maxLength: 4 });
  fc.assert(
    fc.property(attempts, (each) => void leftoversAfter(each)),
    runs,
  );
});
