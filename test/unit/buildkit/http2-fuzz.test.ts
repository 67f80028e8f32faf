import fc from 'fast-check';
import { ProtocolError } from '../../../src/buildkit/http2/errors.ts';
import { Flag, FrameReader, preface, Type } from '../../../src/buildkit/http2/frames.ts';
import { runs } from '../runs.ts';
import { begun, connect, data, frame, headers, request, reset, response } from './http2-peer.ts';
import { roles, settings, windowUpdate } from './http2-peer.ts';

const id = fc.constantFrom(1, 3, 5);
const ending = fc.constantFrom(0, Flag.endStream);
const byte = fc.nat(255).map((code) => String.fromCharCode(code));
const fields = fc
  .tuple(fc.constantFrom(request, response, { ':status': '100' }, {}), fc.array(fc.tuple(byte, byte), { maxLength: 1 }))
  .map(([first, more]) => [...Object.entries(first), ...more]);

/** Random bytes end a connection at once. These get as far as the states of its streams. */
const plausibleFrame = fc.oneof(
  { arbitrary: fc.tuple(id, fields, ending).map((parts) => headers(...parts)), weight: 4 },
  { arbitrary: fc.tuple(id, ending).map((parts) => data(...parts)), weight: 3 },
  id.map(reset),
  fc.tuple(id, fc.nat()).map((parts) => windowUpdate(...parts)),
  fc.tuple(fc.nat(7), fc.nat()).map((pair) => settings(pair)),
);
const anyFrame = fc.oneof(
  plausibleFrame,
  fc.tuple(fc.nat(10), fc.nat(63), fc.nat(5), fc.uint8Array({ maxLength: 13 })).map((parts) => frame(...parts)),
);

describe.each(roles)('as a %s', (role) => {
  test('it meets any frames with nothing but a protocol error', () => {
    fc.assert(
      fc.property(fc.array(anyFrame), (frames) => {
        const peer = begun(role, { reads: false });
        peer.send(...frames);
        if (peer.cause) expect([peer.cause, peer.streams.size]).toEqual([expect.any(ProtocolError), 0]);
      }),
      runs,
    );
  });

  test('its streams emit headers, data, trailers and the end in that order, and no forbidden byte', () => {
    fc.assert(
      fc.property(fc.array(plausibleFrame), (frames) => {
        const peer = connect(role, { reads: false });
        while (role === 'client' && peer.streams.size < 3) peer.open();
        peer.send(...frames);
        if (peer.cause) expect(peer.cause).toBeInstanceOf(ProtocolError);
        for (const stream of [1, 3, 5]) {
          const events = peer.events.filter(({ id }) => id === stream).map(({ event }) => event[0]);
          expect(events.join('')).toMatch(/^(hd*(h?e)?)?$/);
        }
        for (const { value } of peer.events.filter(({ event }) => event === 'headers')) {
          expect(Object.keys(value).join('')).toMatch(/^[!-@^-~]*$/);
          expect(Object.values(value).join('')).not.toMatch(/[\0\r\n]/);
        }
      }),
      runs,
    );
  });

  test('it reads the same, however the bytes are cut', () => {
    const fromClient = role === 'server';
    function read(chunks) {
      const seen = [];
      const note = ({ type, flags, streamId, payload }) => {
        const isPlainData = type === Type.data && !(flags & Flag.padded);
        if (!isPlainData) return seen.push([type, flags, streamId, payload.toString('hex')]);
        seen.push(...[...payload].map((byte) => [streamId, byte]), ...(flags ? [[streamId, 'flags', flags]] : []));
      };
      const reader = new FrameReader(note, { fromClient });
      for (const chunk of chunks) reader.read(chunk);
      return seen;
    }
    fc.assert(
      fc.property(fc.array(anyFrame), fc.integer({ min: 1, max: 30 }), (frames, size) => {
        const whole = Buffer.concat(fromClient ? [preface, ...frames] : frames);
        const pieces = Array.from({ length: Math.ceil(whole.length / size) }, (_, index) =>
          whole.subarray(index * size, (index + 1) * size),
        );
        expect(read(pieces)).toEqual(read([whole]));
      }),
      runs,
    );
  });
});
