import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import tls from 'node:tls';
import { Link } from '../../../src/buildkit/link.ts';

export const MiB = 2 ** 20;

export const closed = (socket) => new Promise((resolve) => socket.resume().once('close', resolve));

export const pemsOf = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, path]) => [name, readFileSync(path)]));

/** A connection to a router, for gRPC calls of the test's own. */
export function dial({ port, tls: files }) {
  const address = { host: '127.0.0.1', port, serverName: 'localhost' };
  return Link.dial('router', address, tls.createSecureContext(pemsOf(files)));
}

/** Connections to a router, below what any client would send. */
export function socketsTo({ port, tls: files }) {
  const secureContext = tls.createSecureContext(pemsOf(files));
  const sockets = [];
  const kept = (socket) => (sockets.push(socket), socket.on('error', () => {}));
  const secure = () => kept(tls.connect({ host: '127.0.0.1', port, secureContext }));

  return {
    plain: () => kept(net.connect(port, '127.0.0.1')),
    secure,
    session: () => kept(http2.connect('https://router', { createConnection: secure, maxSessionMemory: 256 })),
    async openMany(count) {
      for (let opened = 0; opened < count; opened += 100) {
        await Promise.all(Array.from({ length: Math.min(100, count - opened) }, () => once(secure(), 'secureConnect')));
      }
    },
    closeAll: () => sockets.splice(0).forEach((socket) => socket.destroy()),
  };
}

/** Opens a call, and gives the message with which the router refuses it. */
export function refusal(client, method, ...chunks) {
  const call = client.request({ ':method': 'POST', ':path': method, 'content-type': 'application/grpc' });
  call.on('error', () => {}).resume();
  for (const chunk of chunks) call.write(chunk);
  return new Promise((resolve) => {
    const see = ({ 'grpc-message': message }) => message && resolve(decodeURIComponent(message));
    call.on('response', see).on('trailers', see);
  });
}

export function prefix(length) {
  const bytes = Buffer.alloc(5);
  bytes.writeUInt32BE(length, 1);
  return bytes;
}
