/** Port forwarding through the API server, so that RBAC governs it. The client library's own has no backpressure. */
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { Duplex, pipeline } from 'node:stream';
import { WebSocket, type ClientOptions } from 'ws';
import { isLeaving, isReady, nameOf } from '../api/pod-state.ts';
import { KubeError } from '../kube/errors.ts';
import { kinds, pathOf } from '../kube/kinds.ts';
import { authorized } from '../kube/transport.ts';
import { podsOf, type Cluster } from './cluster.ts';

/** Each message begins with its channel. The first one on each only repeats the port. */
const channel = { data: 0, error: 1 };

export function openTunnel({ credentials, namespace }: Cluster, pod: string, port: number): Promise<Duplex> {
  const path = pathOf(kinds.pod, { namespace, name: pod }, 'portforward');
  const url = `${credentials.server.replace(/^http/, 'ws').replace(/\/$/, '')}${path}?ports=${port}`;
  return authorized(credentials, (access) => connect(url, access as ClientOptions, namespace));
}

async function connect(url: string, access: ClientOptions, namespace: string): Promise<Duplex> {
  const socket = new WebSocket(url, 'v4.channel.k8s.io', {
    ...access,
    handshakeTimeout: 10_000,
    perMessageDeflate: false,
  });

  const tunnel = new Duplex({
    allowHalfOpen: false,
    read: () => socket.resume(),
    write: (chunk: Buffer, _encoding, done) => socket.send(Buffer.concat([Buffer.of(channel.data), chunk]), done),
    final(done) {
      socket.close();
      done();
    },
    destroy(error, done) {
      socket.terminate();
      done(error);
    },
  });
  const greeted = new Set<number | undefined>();
  socket.on('message', (message: Buffer) => {
    const [id, payload] = [message[0], message.subarray(1)];
    if (!greeted.has(id)) greeted.add(id);
    else if (id === channel.error) tunnel.destroy(new Error(payload.toString()));
    else if (!tunnel.push(payload)) socket.pause();
  });
  socket.on('close', () => tunnel.push(null));

  await once(socket, 'open').catch((cause: Error) => {
    if (cause.message.endsWith('response: 401')) throw new KubeError({ code: 401, message: 'Unauthorized' });
    const isForbidden = cause.message.endsWith('response: 403');
    throw new Error(
      isForbidden ? `you need get and create on pods/portforward in namespace ${namespace}` : cause.message,
      { cause },
    );
  });
  socket.on('error', (error) => tunnel.destroy(error));
  // A step may be silent for longer than a balancer in front of the API server allows.
  const pings = setInterval(() => socket.ping(), 20_000).unref();
  return tunnel.once('close', () => clearInterval(pings));
}

export async function readyRouters(cluster: Cluster, pool: string): Promise<string[]> {
  const ready = (await podsOf(cluster, 'router', pool)).filter((pod) => isReady(pod) && !isLeaving(pod));
  if (ready.length === 0) throw new Error(`pool ${pool} has no ready router`);
  return ready.map(nameOf);
}

interface Forwarding {
  /** Any free one, when absent. */
  localPort?: number;
  port: number;
  onError: (error: Error) => void;
}

/** Listens on loopback, and gives the port. Each connection picks a router afresh, so it outlives their rollouts. */
export async function forward(
  cluster: Cluster,
  pool: string,
  { localPort, port, onError }: Forwarding,
): Promise<number> {
  const server = createServer({ noDelay: true }, (local) => {
    local.on('error', () => undefined);
    const relay = async (): Promise<void> => {
      const routers = await readyRouters(cluster, pool);
      const router = routers[Math.floor(Math.random() * routers.length)] ?? '';
      // Clients hang up without ceremony, and report for themselves when it matters.
      pipeline(local, await openTunnel(cluster, router, port), local, () => undefined);
    };
    relay().catch((error: Error) => {
      onError(error);
      local.destroy();
    });
  });
  await once(server.listen(localPort ?? 0, '127.0.0.1'), 'listening').catch((cause: Error) => {
    throw new Error(`cannot listen on port ${localPort} (${cause.message}). Choose another --port.`, { cause });
  });
  return (server.address() as AddressInfo).port;
}
