/** The client's side of SOCKS5 (RFC 1928), with a user and password (RFC 1929). */
import { once } from 'node:events';
import { isIPv4, isIPv6, type Socket } from 'node:net';
import { portOf } from './proxy-rules.ts';
import { hostOf, loginOf } from './server.ts';

const version = 5;
const method = { none: 0, password: 2 };
const addressType = { ipv4: 1, name: 3, ipv6: 4 };
const connectCommand = 1;

export async function socksConnect(socket: Socket, proxy: URL, target: URL): Promise<void> {
  const ask = (message: number[], answerLength: number): Promise<Buffer> => {
    socket.write(Buffer.from(message));
    return take(socket, answerLength);
  };
  const login = loginOf(proxy);
  const offered = login ? [method.none, method.password] : [method.none];
  const [spoken, chosen] = await ask([version, offered.length, ...offered], 2);
  if (spoken !== version) throw new Error('it does not speak SOCKS5. Check the scheme of its URL.');
  const isLetIn =
    login && chosen === method.password ? (await ask([1, ...login.flatMap(counted)], 2))[1] === 0 : chosen === 0;
  if (!isLetIn) throw new Error('it refused the login. Put a valid user and password into its URL.');

  const port = portOf(target);
  const request = [version, connectCommand, 0, ...addressOf(hostOf(target)), port >> 8, port & 0xff];
  const [, failure, , type] = await ask(request, 4);
  if (failure) throw new Error(`it could not reach ${target.host} (SOCKS reply ${failure})`);
  // The rest of the answer is the proxy's own address and port.
  const length = type === addressType.name ? (await take(socket, 1)).readUInt8() : type === addressType.ipv4 ? 4 : 16;
  await take(socket, length + 2);
}

const counted = (text: string): number[] => [Buffer.byteLength(text), ...Buffer.from(text)];

/** `host` is from a URL, which writes an IPv6 address in hexadecimal groups only. */
export function addressOf(host: string): number[] {
  if (isIPv4(host)) return [addressType.ipv4, ...host.split('.').map(Number)];
  if (!isIPv6(host)) return [addressType.name, ...counted(host)];
  const [before = [], after = []] = host.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...before, ...Array<string>(8 - before.length - after.length).fill('0'), ...after];
  return [addressType.ipv6, ...Buffer.from(groups.map((each) => each.padStart(4, '0')).join(''), 'hex')];
}

/** Exactly so many bytes, since whatever follows belongs to the tunnel. */
async function take(socket: Socket, length: number): Promise<Buffer> {
  const bytes: number[] = [];
  while (bytes.length < length) {
    const byte = socket.read(1) as Buffer | null;
    if (byte) bytes.push(...byte);
    else if (socket.destroyed || socket.readableEnded) throw socket.errored ?? new Error('it hung up');
    else {
      const waits = new AbortController();
      const events = ['readable', 'close'].map((event) => once(socket, event, { signal: waits.signal }));
      await Promise.race(events).finally(() => waits.abort());
    }
  }
  return Buffer.from(bytes);
}
