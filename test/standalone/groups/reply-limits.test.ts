/** What the router keeps of a daemon's answers has a limit, if that daemon runs untrusted builds. */
import { Readable } from 'node:stream';
import { frame } from '../../../src/buildkit/framing.ts';
import { Method } from '../../../src/buildkit/grpc.ts';
import { emptyMessage, encode, HistoryRequestSchema, StatusResponseSchema } from '../../../src/buildkit/messages.ts';
import { progressReader } from '../../../src/buildkit/progress.ts';
import { historyEvents } from '../../../src/buildkit/queries.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { dial, MiB } from '../router/sockets.ts';
import { startLyingDaemon } from './lying-daemon.ts';
import { startPool, withPullRequests } from './pools.ts';

/** A field that no message has, of 64 KiB. */
const padding = Buffer.concat([Buffer.of(0x7a, 0x80, 0x80, 0x04), Buffer.alloc(MiB / 16)]);
const historyOf = (earlyExit) => (link) =>
  Readable.from(historyEvents(link, encode(HistoryRequestSchema, { earlyExit }))).toArray();

let pool;
beforeAll(async () => {
  pool = await startPool(withPullRequests());
});

async function linkThatAnswers(replies, { untrusted }) {
  const answer = () => replies.map((reply) => frame(reply));
  const answers = { [Method.info]: answer, [Method.listenHistory]: answer };
  const { address } = await startLyingDaemon(pool.pr0, pool.builderAuthority, answers);
  const link = await dial({ port: Number(new URL(address).port), tls: pool.pr0.tls });
  onCleanUp(() => link.close());
  return Object.assign(link, { untrusted });
}

describe.each([
  ['a question', (link) => link.unary(Method.info, emptyMessage), 'does not stop answering'],
  ['a listing of its history', historyOf(true), 'history is over 32 MiB'],
])('in answer to %s', (_, ask, refusal) => {
  test.each([
    ['long replies', padding, 500, 520],
    ['empty replies', emptyMessage, 32_000, 33_000],
  ])('only a trusted daemon may send over 32 MiB of %s', async (_, reply, within, beyond) => {
    const asking = async (count, trust) => ask(await linkThatAnswers(Array(count).fill(reply), trust));

    await expect(asking(within, { untrusted: true })).resolves.toBeDefined();
    await expect(asking(beyond, { untrusted: true })).rejects.toThrow(refusal);
    await expect(asking(beyond, { untrusted: false })).resolves.toBeDefined();
  });
});

test('history that is followed has no limit, since nothing gathers it', async () => {
  const link = await linkThatAnswers(Array(520).fill(padding), { untrusted: true });
  expect(await historyOf(false)(link)).toHaveLength(520);
});

test("an untrusted build's steps have a limit, and its logs have none", () => {
  const text = 'x'.repeat(MiB);
  const steps = encode(StatusResponseSchema, { vertexes: [{ name: text }] });
  const logs = encode(StatusResponseSchema, { logs: [{ vertex: 'sha256:0', msg: Buffer.from(text) }] });
  const reading = (message, count, trust) => () => Array(count).fill(message).forEach(progressReader(trust));

  expect(reading(steps, 31, { untrusted: true })).not.toThrow();
  expect(reading(steps, 33, { untrusted: true })).toThrow('over 32 MiB of steps');
  expect(reading(steps, 33, { untrusted: false })).not.toThrow();
  expect(reading(logs, 33, { untrusted: true })).not.toThrow();
});
