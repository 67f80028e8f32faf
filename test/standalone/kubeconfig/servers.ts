/** Mock API servers, proxies and an OIDC issuer on loopback, which note what reaches them. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import { WebSocketServer } from 'ws';
import { onCleanUp, tempDir } from '../../support/cleanup.ts';
import { mustRun } from '../../support/process.ts';

const pki = tempDir();
async function issue(name: string, signer?: string, names?: string) {
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name}`;
  const by = signer ? ` -CA ${signer}.crt -CAkey ${signer}.key` : '';
  const leaf = names ? ` -addext basicConstraints=CA:FALSE -addext subjectAltName=${names}` : '';
  const args = `${request} -keyout ${name}.key -out ${name}.crt${by}${leaf}`.split(' ');
  await mustRun('openssl', args, { cwd: pki });
  return { cert: readFileSync(`${pki}/${name}.crt`, 'utf8'), key: readFileSync(`${pki}/${name}.key`, 'utf8') };
}
export const root = await issue('root');
/** An intermediate, so each case shows that one is enough. */
export const ca = await issue('ca', 'root');
export const alice = await issue('alice', 'ca', 'DNS:alice');
const serving = await issue('api', 'ca', 'IP:127.0.0.1,IP:::1,IP:192.0.2.1,DNS:buildkit.test,DNS:api.internal');

export const jwt = (exp: number) => `e30.${Buffer.from(JSON.stringify({ exp })).toString('base64url')}.c2ln`;
export const freshJwt = jwt(4e9);

const metadata = { name: 'web-builder-0', uid: '1', labels: { 'buildkitpool.dev/pool': 'web' } };
const pod = { metadata, spec: {}, status: { conditions: [{ type: 'Ready', status: 'True' }] } };
const pool = { metadata: { name: 'web', namespace: 'default' }, spec: {} };
const answers: [RegExp, object][] = [
  [/\/api$/, { versions: ['v1'] }],
  [/\/apis$/, { groups: [] }],
  [/\/v1$/, { groupVersion: 'v1', resources: [{ name: 'pods', namespaced: true, kind: 'Pod', verbs: ['list'] }] }],
  [/\/pods$/, { apiVersion: 'v1', kind: 'PodList', metadata: {}, items: [pod] }],
  [/\/buildkitpools$/, { metadata: {}, items: [pool] }],
  [/\/buildkitroutes\//, { metadata: pool.metadata, spec: { key: 'shop' } }],
  [/\/buildkitpools\//, pool],
  [/./, pod],
];

async function listen(server: net.Server, host = '127.0.0.1') {
  await once(server.unref().listen(0, host), 'listening');
  onCleanUp(() => server.close());
  return (server.address() as net.AddressInfo).port;
}

export type Servers = Awaited<ReturnType<typeof startServers>>;

export async function startServers() {
  const seen = { requests: [], proxied: new Set<string>(), refreshes: [] };

  function note(server: string, { method, url, headers, headersDistinct, socket }) {
    const path = new URL(url, 'http://any').pathname;
    const acting = Object.entries(headersDistinct).filter(([name]) => name.startsWith('impersonate-'));
    const [client, sni] = [socket.getPeerCertificate?.().subject?.CN, socket.servername || undefined];
    seen.requests.push({
      server,
      method,
      path,
      auth: headers.authorization,
      client,
      sni,
      ...Object.fromEntries(acting),
    });
    return { path, isRefused: headers.authorization === 'Bearer refused' };
  }
  const api = (name: string) => (request, response) => {
    const { path, isRefused } = note(name, request);
    response.writeHead(isRefused ? 401 : 200, { 'content-type': 'application/json' });
    response.end(JSON.stringify(isRefused ? { message: 'Unauthorized' } : answers.find(([at]) => at.test(path))[1]));
  };
  const secure = (name: string) =>
    https
      .createServer({ ...serving, requestCert: true, rejectUnauthorized: false }, api(name))
      .on('upgrade', (request, socket, head) => {
        note(name, request);
        new WebSocketServer({ noServer: true }).handleUpgrade(request, socket, head, (tunnel) => tunnel.close());
      });

  /** Whatever host it is asked for, a proxy goes only to that port on loopback. */
  function relay(client: net.Socket, port: number, line: string) {
    seen.proxied.add(line);
    pipeline(client, net.connect(port, '127.0.0.1'), client, () => {});
  }
  const loginOf = ({ headers }) => atob(headers['proxy-authorization']?.slice(6) ?? '');
  const proxy = (server: http.Server) =>
    server
      .on('connect', (request, client) => {
        if (loginOf(request).startsWith('wrong')) return client.end('HTTP/1.1 407 Who\r\n\r\n');
        client.write('HTTP/1.1 200 OK\r\n\r\n');
        const { hostname, port } = new URL(`http://${request.url}`);
        relay(client, Number(port), `CONNECT ${hostname} ${loginOf(request)}`.trim());
      })
      .on('request', (request, response) => {
        seen.proxied.add(`FORWARD ${new URL(request.url).hostname} ${loginOf(request)}`.trim());
        api('proxy')(request, response);
      });
  async function socks(client: net.Socket) {
    const exchange = async (...bytes: number[]) => {
      client.write(Buffer.from(bytes));
      return (await once(client, 'data'))[0];
    };
    const hasLogin = (await exchange()).subarray(2).includes(2);
    const login = hasLogin ? (await exchange(5, 2)).toString().match(/\w+/g).join(':') : '';
    const request = await (hasLogin ? exchange(1, 0) : exchange(5, 0));
    const host = request[3] === 3 ? request.subarray(5, -2).toString() : request.subarray(4, -2).toString('hex');
    client.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
    relay(client, request.readUInt16BE(request.length - 2), `SOCKS ${host} ${login}`.trim());
  }

  const issuer = https.createServer(serving, async (request, response) => {
    response.setHeader('content-type', 'application/json');
    if (request.method === 'GET')
      return response.end(JSON.stringify({ token_endpoint: `https://${request.headers.host}/token` }));
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    seen.refreshes.push({ ...form, auth: request.headers.authorization });
    // It wants the secret in the form, which clients try second.
    response.statusCode = form.client_secret ? 200 : 401;
    const tokens = { access_token: 'a', id_token: freshJwt, refresh_token: 'second' };
    response.end(JSON.stringify(form.client_secret ? tokens : { error: 'invalid_client' }));
  });

  return {
    seen,
    ports: {
      a: await listen(secure('a')),
      b: await listen(secure('b')),
      ipv6: await listen(secure('ipv6'), '::1'),
      plain: await listen(http.createServer(api('plain'))),
      proxy: await listen(proxy(http.createServer())),
      tlsProxy: await listen(proxy(https.createServer(serving))),
      socks: await listen(net.createServer(socks)),
      issuer: await listen(issuer),
    },
  };
}
