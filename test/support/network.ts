import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Server } from 'node:http';
import { connect, createServer } from 'node:net';
import { onCleanUp } from './cleanup.ts';

// Not the kernel's choice: it could hand that port to an outgoing connection while a daemon restarts.
let nextPort = 20_000 + 1000 * Number(process.env.JEST_WORKER_ID ?? 0);

export async function freePort() {
  for (;;) {
    const port = nextPort++;
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
      await once(server.close(), 'close');
      return port;
    } catch (error) {
      if (error.code !== 'EADDRINUSE') throw error;
    }
  }
}

/** Throws unless something listens there. */
export async function reach(port: number, host = '127.0.0.1') {
  const socket = connect(port, host);
  await once(socket, 'connect');
  socket.destroy();
}

/** Listens until the end of the test file, and gives `ip:port`. */
export async function serve(server: Server, ip = '127.0.0.1') {
  const port = await freePort();
  await once(server.listen(port, ip), 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  return `${ip}:${port}`;
}

/** Daemons that run build steps as root, or that hold cloud SDKs, must have no route out. The cluster's node has none. */
export function requireSandbox() {
  if (process.env.BKPOOL_SANDBOX || existsSync('/run/node/state')) return;
  throw new Error('this starts real daemons: run it as dev/sandbox npm run jest -- …');
}
