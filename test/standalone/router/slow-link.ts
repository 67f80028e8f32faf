import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline, Transform } from 'node:stream';
import { onCleanUp } from '../../support/cleanup.ts';

type When = (chunk: Buffer, back: boolean) => unknown;

/** A function is asked anew for each connection. */
type Target = string | (() => string);

async function startRelay(to: Target, when: When, ip = '127.0.0.1') {
  const stage = (back) =>
    new Transform({ transform: async (chunk, _, done) => (await when(chunk, back), done(null, chunk)) });
  const server = createServer({ noDelay: true }, (client) => {
    const { hostname: host, port } = new URL(typeof to === 'string' ? to : to());
    const upstream = connect({ port: Number(port), host, noDelay: true });
    pipeline(client, stage(false), upstream, () => {});
    pipeline(upstream, stage(true), client, () => {});
  }).listen(0, ip);
  await once(server, 'listening');
  onCleanUp(() => server.close());
  return { server, address: `tcp://${ip}:${server.address().port}` };
}

/** A TCP relay that passes each chunk on once `when` has resolved for it. */
export const relayTo = async (to: Target, when: When, ip?: string) => (await startRelay(to, when, ip)).address;

/** A relay whose connections can be broken, while it goes on taking new ones. */
export async function cuttablePort(to: string) {
  const { server, address } = await startRelay(to, () => {});
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket));
  return { address, cut: () => sockets.splice(0).forEach((socket) => socket.destroy()) };
}

/** A relay whose replies, or requests, can be held up part-way. */
export async function meteredPort(to: string, ip?: string) {
  let meter;
  const count = (chunk, back) => {
    if (meter?.back !== back || (meter.left -= chunk.length) >= 0) return;
    meter.stall();
    return meter.resumed;
  };
  return {
    address: await relayTo(to, count, ip),
    stallAfter: (bytes: number, of: 'replies' | 'requests' = 'replies') =>
      new Promise((stall) => {
        meter = { left: bytes, back: of === 'replies', stall };
        meter.resumed = new Promise((resolve) => (meter.resume = resolve));
      }),
    resume() {
      meter?.resume();
      meter = undefined;
    },
  };
}
