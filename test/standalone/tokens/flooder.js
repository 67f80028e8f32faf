/** Sends junk to a port on loopback until it is killed: flooder.js PORT FORGED_TOKEN */
import { randomBytes } from 'node:crypto';
import net from 'node:net';
import tls from 'node:tls';

const [port, forged] = [Number(process.argv[2]), process.argv[3]];
const post = (token, more = '') =>
  `POST /v1/certificate HTTP/1.1\r\nhost: pool\r\nauthorization: Bearer ${token}\r\n${more}\r\n`;
const secureContext = tls.createSecureContext();
const plain = (text) => () =>
  net.connect(port, '127.0.0.1', function () {
    this.write(text);
  });
const secure = (text) => () =>
  tls.connect({ port, host: '127.0.0.1', secureContext, rejectUnauthorized: false }, function () {
    this.write(text);
  });

/** Each kind, and how many connections send it at once. */
const kinds = [
  [plain(randomBytes(4096)), 8],
  [plain(''), 200],
  [secure(`POST /v1/certificate HTTP/1.1\r\nx: ${'x'.repeat(15_000)}`), 200],
  [secure(post(forged, 'content-length: 1000000000\r\n') + 'x'.repeat(2 ** 18)), 200],
  [secure(post(randomBytes(9000).toString('base64url'))), 8],
  [secure(post('x'.repeat(2 ** 18))), 8],
  [secure(post('x').repeat(2000)), 8],
];

for (const [connect, count] of kinds) {
  const again = () =>
    connect()
      .on('error', () => {})
      .once('close', again)
      .resume();
  for (let index = 0; index < count; index++) again();
}
