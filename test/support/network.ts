import { once } from 'node:events';
import { connect, createServer } from 'node:net';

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

/** Daemons that run build steps as root, or that hold cloud SDKs, must have no route out. */
export function requireSandbox() {
  if (!process.env.BKPOOL_SANDBOX) throw new Error('this starts real daemons: run it as dev/sandbox npm run jest -- …');
}
