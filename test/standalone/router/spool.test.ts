import { createHash } from 'node:crypto';
import { Link } from '../../../src/buildkit/link.ts';
import { Helper } from '../../../src/router/hand-over/helper.ts';
import { startBuilder } from '../../support/builder.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { startRegistry } from '../../support/registry.ts';

const piece = 4 * 2 ** 20;
const digestOf = (bytes) => createHash('sha256').update(bytes).digest('hex');
/** No two pieces are alike. */
const numbers = Buffer.from(Array.from({ length: 3_000_000 }, (_, index) => `${index + 1}\n`).join(''));

describe.each([
  ['the newest daemon', undefined, true],
  ['the oldest daemon', 'oldest', false],
] as const)('the output of a reader on %s', (_, release, isSpooled) => {
  let helper;
  beforeAll(async () => {
    const builder = await startBuilder({ release, registries: [await startRegistry()] });
    const link = await Link.dial('plain', { path: builder.address.replace('unix://', '') });
    onCleanUp(() => link.close());
    helper = await Helper.on(link, 'busybox', new AbortController().signal);
  });

  async function batchesOf(script) {
    const [reader, batches] = [await helper.openToRead({ id: 'read' }), []];
    try {
      for await (const batch of reader.stream(script)) batches.push(Buffer.concat(batch));
    } finally {
      await reader.close();
    }
    return batches;
  }

  test.each([0, 1, piece - 1, piece, 3 * piece, 5 * piece + 1])('comes whole at %d bytes', async (length) => {
    const batches = await batchesOf(`seq 3000000 | head -c ${length} || true`);
    expect(digestOf(Buffer.concat(batches))).toBe(digestOf(numbers.subarray(0, length)));
    if (length >= piece) expect(batches[0].length === piece).toBe(isSpooled);
  });

  test.each([0, 1, 4 * piece])('is an error if the script fails after %d bytes', (length) =>
    expect(batchesOf(`head -c ${length} /dev/zero; echo no good >&2; exit 1`)).rejects.toThrow('no good'),
  );

  test('ends with its signal', async () => {
    const [reader, stopping] = [await helper.openToRead({ id: 'read' }), new AbortController()];
    const output = reader.stream('cat /dev/zero', stopping.signal);
    await output.next();
    stopping.abort(new Error('a build has come'));
    const drain = async () => {
      while (!(await output.next()).done);
    };
    await expect(drain()).rejects.toThrow('a build has come');
    await reader.close();
  });
});
