import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Authority, TlsFiles } from '../test/support/certificates.ts';
import { tempDir } from '../test/support/cleanup.ts';
import { freePort, reach } from '../test/support/network.ts';
import { start } from '../test/support/process.ts';

const withKey = ({ cert, key }: TlsFiles) => `${readFileSync(cert)}\n${readFileSync(key)}`;

/** A round-robin TCP proxy with mTLS on both legs, as teams put in front of their daemons. */
export async function startHaproxy(builders: { name: string; address: string }[], outer: Authority, inner: Authority) {
  const [port, server, client] = [await freePort(), await outer.server('haproxy'), await inner.client('haproxy')];
  const dir = tempDir({ 'server.pem': withKey(server), 'client.pem': withKey(client) });
  const config = `defaults
  mode tcp
  timeout connect 5s
  timeout client 1h
  timeout server 1h
listen buildkit
  bind 127.0.0.1:${port} ssl crt ${dir}/server.pem ca-file ${server.ca} verify required alpn h2
  balance roundrobin
  default-server ssl crt ${dir}/client.pem ca-file ${client.ca} verify required alpn h2
${builders.map(({ name, address }) => `  server ${name} ${new URL(address).host}\n`).join('')}`;
  const haproxy = start('haproxy', ['-db', '-f', join(tempDir({ config }), 'config')]);
  await haproxy.until(() => reach(port));
  return { address: `tcp://127.0.0.1:${port}`, tls: await outer.client('ci'), pid: () => haproxy.pid };
}
