import fc from 'fast-check';
import { ProtocolError } from '../../../src/buildkit/http2/errors.ts';
import { encodeHeaders, HeaderDecoder, headersOf } from '../../../src/buildkit/http2/hpack.ts';
import { runs } from '../runs.ts';

const decode = (hex, decoder = new HeaderDecoder(65_536)) => ({
  ...headersOf(decoder.decode(Buffer.from(hex, 'hex'))),
});

test('the requests of RFC 7541, C.4, which refer to each other', () => {
  const decoder = new HeaderDecoder(65_536);
  const first = { ':method': 'GET', ':scheme': 'http', ':path': '/', ':authority': 'www.example.com' };
  expect(decode('828684418cf1e3c2e5f23a6ba0ab90f4ff', decoder)).toEqual(first);
  expect(decode('828684be5886a8eb10649cbf', decoder)).toEqual({ ...first, 'cache-control': 'no-cache' });
  expect(decode('828785bf408825a849e95ba97d7f8925a849e95bb8e8b4bf', decoder)).toEqual({
    ...first,
    ':scheme': 'https',
    ':path': '/index.html',
    'custom-key': 'custom-value',
  });
});

test.each([
  ['index 0', '80', /no header has the index 0/],
  ['an index past the table', 'be', /no header has the index 62/],
  ['a table that is resized after a field', '8220', /resized after a field/],
  ['a table larger than we allow', '3fe21f', /table is too large/],
  ['an endless number', 'ffffffffffff', /number .* too large/],
  ['a text that is cut short', '000561', /cut short/],
  ['padding with zeroes', '00016181' + '18', /wrongly padded/],
  ['a whole byte of padding', '00016182' + '1fff', /wrongly padded/],
  ['the end mark', '00016184' + 'ffffffff', /end mark/],
  ['one long field, named again and again', `4001617e${'62'.repeat(126)}${'be'.repeat(500)}`, /too long/],
])('%s is refused', (_, hex, reason) => {
  expect(() => decode(hex)).toThrow(reason);
});

test('a table that shrinks and grows again has dropped its fields', () => {
  const decoder = new HeaderDecoder(65_536);
  expect(decode('4001610162be', decoder)).toEqual({ a: ['b', 'b'] });
  expect(() => decode('203fe11fbe', decoder)).toThrow(/no header has the index 62/);
});

test('any bytes, and names that repeat, come out as they went in', () => {
  const text = fc.uint8Array({ maxLength: 400, size: 'max' }).map((bytes) => Buffer.from(bytes).toString('latin1'));
  const name = fc.oneof(fc.constantFrom('constructor', '__proto__', '1', ':path'), text);
  const fields = fc.uniqueArray(fc.tuple(name, fc.oneof(text, fc.array(text, { minLength: 2 }))), {
    selector: ([one]) => one,
  });
  fc.assert(
    fc.property(fields, (entries) => {
      const decoded = headersOf(new HeaderDecoder(2 ** 20).decode(encodeHeaders(Object.fromEntries(entries))));
      expect(new Map(Object.entries(decoded))).toEqual(new Map(entries));
    }),
    runs,
  );
});

test('pseudo-headers go first, whatever order an object keeps', () => {
  expect(encodeHeaders({ 1: 'a', ':b': 'c' }).toString()).toMatch(/:b.*1/s);
});

test('garbage is decoded or refused', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 64 }), (bytes) => {
      try {
        new HeaderDecoder(4096).decode(Buffer.from(bytes));
      } catch (error) {
        expect(error).toBeInstanceOf(ProtocolError);
      }
    }),
    runs,
  );
});
