import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { onCleanUp } from '../test/support/cleanup.ts';

export interface Shape {
  roundTripMs: number;
  /** In each direction, shared by all connections. */
  megabitsPerSecond?: number;
}

/** What a kernel would let one connection have in flight. */
const windowBytes = 6 * 2 ** 20;

/** A port that leads to `host:port` as over a distant link. Gives its own `host:port`. */
export async function shapedLink(to: string, { roundTripMs, megabitsPerSecond = Infinity }: Shape) {
  const [host, port] = to.split(':');
  const [out, back] = [{ freeAt: 0 }, { freeAt: 0 }];

  function carry(from: Socket, onTo: Socket, wire: { freeAt: number }, notBefore: number) {
    const queue: { chunk?: Buffer; due: number }[] = [];
    let inFlight = 0;
    function deliver() {
      while (queue.length > 0 && queue[0].due <= performance.now()) {
        const { chunk } = queue.shift();
        if (!chunk) return void onTo.end();
        onTo.write(chunk, () => (inFlight -= chunk.length) < windowBytes && from.resume());
      }
      if (queue.length > 0) setTimeout(deliver, Math.max(1, queue[0].due - performance.now()));
    }
    function send(chunk?: Buffer) {
      const bytes = chunk?.length ?? 0;
      wire.freeAt = Math.max(wire.freeAt, performance.now()) + (8 * bytes) / (1000 * megabitsPerSecond);
      if ((inFlight += bytes) >= windowBytes) from.pause();
      if (queue.push({ chunk, due: Math.max(wire.freeAt, notBefore) + roundTripMs / 2 }) === 1) deliver();
    }
    from.on('data', send).on('end', send);
    from.on('error', () => onTo.destroy());
  }

  const options = { allowHalfOpen: true, noDelay: true };
  const server = createServer(options, (client) => {
    const upstream = connect({ ...options, host, port: Number(port) });
    // TCP's own handshake takes a round trip.
    const established = performance.now() + roundTripMs;
    carry(client, upstream, out, established);
    carry(upstream, client, back, established);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => server.close());
  return `127.0.0.1:${server.address().port}`;
}
