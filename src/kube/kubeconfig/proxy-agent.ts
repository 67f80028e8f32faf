/** Connections through an HTTP, HTTPS or SOCKS5 proxy. */
import { once } from 'node:events';
import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https, { type RequestOptions } from 'node:https';
import net, { type Socket } from 'node:net';
import tls from 'node:tls';
import { messageOf } from '../../telemetry/logger.ts';
import { portOf } from './proxy-rules.ts';
import { basicAuth, hostOf, loginOf } from './server.ts';
import { socksConnect } from './socks.ts';
import { systemRoots } from './tls.ts';

const limitMs = 15_000;

/** The two methods through which an agent is extended, which Node's types leave out. */
interface Hooks {
  createConnection(options: RequestOptions, done: (error: Error | null, socket?: Socket) => void): void;
  addRequest(request: ClientRequest, options: RequestOptions): void;
}

/** An agent for one target. The proxy resolves the target's name. */
export function proxyAgent(proxy: URL, target: URL, env: NodeJS.ProcessEnv): http.Agent {
  const isSecure = target.protocol === 'https:';
  const agent = isSecure ? new https.Agent({ keepAlive: true, timeout: 30_000 }) : new http.Agent();
  const hooks = agent as unknown as Hooks;
  // Proxies tend to refuse tunnels to plain HTTP ports, and expect to be handed such requests whole.
  const isHandedOver = ({ headers = {} }: RequestOptions): boolean =>
    !isSecure && proxy.protocol.startsWith('http') && !('Upgrade' in headers);

  const login = proxyHeaders(proxy);
  const addRequest = hooks.addRequest.bind(agent);
  hooks.addRequest = (request, options) => {
    if (isHandedOver(options)) {
      request.path = target.origin + request.path;
      for (const [name, value] of Object.entries(login)) request.setHeader(name, value);
    }
    addRequest(request, options);
  };

  const connect = async (options: RequestOptions): Promise<Socket> => {
    const socket = await dial(proxy, isHandedOver(options) ? undefined : target, options, env);
    return isSecure ? tls.connect({ ...(options as tls.ConnectionOptions), socket }) : socket;
  };
  hooks.createConnection = (options, done) =>
    void connect(options).then(
      (socket) => done(null, socket),
      (cause: unknown) => done(new Error(`proxy ${proxy.protocol}//${proxy.host}: ${messageOf(cause)}`, { cause })),
    );
  return agent;
}

/** A connection to the proxy, and with a target, through it. */
async function dial(
  proxy: URL,
  target: URL | undefined,
  options: RequestOptions,
  env: NodeJS.ProcessEnv,
): Promise<Socket> {
  const address = { host: hostOf(proxy), port: portOf(proxy) };
  const isSecure = proxy.protocol === 'https:';
  const socket = isSecure ? await dialSecurely(address, options, env) : net.connect(address);
  // The steps below hear of each error. This keeps one that comes between two of them from ending the process.
  socket.on('error', () => undefined);
  const timer = setTimeout(() => socket.destroy(new Error(`silent for ${limitMs / 1000} s`)), limitMs);
  try {
    await once(socket, isSecure ? 'secureConnect' : 'connect');
    if (target) await (proxy.protocol.startsWith('socks') ? socksConnect : httpConnect)(socket, proxy, target);
    return socket.setNoDelay();
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** kubectl meets a proxy with the cluster's own TLS settings. */
async function dialSecurely(
  address: { host: string; port: number },
  { ca = [], cert, key, rejectUnauthorized = true }: RequestOptions,
  env: NodeJS.ProcessEnv,
): Promise<Socket> {
  const trust = { ca: [ca, await systemRoots(env)].flat(), allowPartialTrustChain: true, rejectUnauthorized };
  return tls.connect({ ...address, ...trust, cert, key, servername: net.isIP(address.host) ? '' : address.host });
}

function proxyHeaders(proxy: URL): Record<string, string> {
  const login = loginOf(proxy);
  return login ? { 'proxy-authorization': basicAuth(...login) } : {};
}

async function httpConnect(socket: Socket, proxy: URL, target: URL): Promise<void> {
  const path = `${target.hostname}:${portOf(target)}`;
  const headers = { host: path, connection: 'keep-alive', ...proxyHeaders(proxy) };
  const request = http.request({ method: 'CONNECT', path, headers, createConnection: () => socket }).end();
  const [{ statusCode }] = (await once(request, 'connect')) as [IncomingMessage];
  if (statusCode === 407) throw new Error('it answered 407. Put a valid user and password into its URL.');
  if (statusCode !== 200) throw new Error(`it answered ${statusCode} when asked for ${path}`);
}
