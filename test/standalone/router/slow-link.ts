import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline, Transform } from 'node:stream';
import { onCleanUp } from '../../support/cleanup.ts';

/** A TCP relay that passes each chunk on once `when` has resolved for it. */
export async function relayTo(address: string, when: (chunk: Buffer, back: boolean) => unknown) {
  const stage = (back) =>
    new Transform({ transform: async (chunk, _, done) => (await when(chunk, back), done(null, chunk)) });
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: Number(new URL(address).port), host: '127.0.0.1', noDelay: true });
    pipeline(client, stage(false), upstream, () => {});
    pipeline(upstream, stage(true), client, () => {});
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => server.close());
  return `tcp://127.0.0.1:${server.address().port}`;
}

/** A relay whose replies can be held up part-way. */
export async function meteredPort(to: string) {
  let [left, stall, resume] = [Infinity, () => {}, () => {}];
  const resumed = new Promise((resolve) => (resume = resolve));
  const address = await relayTo(to, (chunk, back) => back && (left -= chunk.length) < 0 && (stall(), resumed));
  const stallAfter = (bytes) => new Promise((resolve) => ([left, stall] = [bytes, resolve]));
  return { address, stallAfter, resume };
}
