import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { pipeline } from 'node:stream';
import type { TlsFiles } from '../certificates.ts';
import { serve } from '../network.ts';

export const readTls = ({ ca, cert, key }: TlsFiles) => ({
  ca: readFileSync(ca),
  cert: readFileSync(cert),
  key: readFileSync(key),
});

interface GateOptions {
  /** For both legs. */
  tls?: TlsFiles;
  /** Answers a request itself, and says whether it did. */
  refuse?: (request: http.IncomingMessage, response: http.ServerResponse) => boolean;
}

/** Stands in front of a real store, to record its requests and stage the faults that it cannot show by itself. */
export async function startGate(upstream: string, { tls, refuse }: GateOptions = {}) {
  const [protocol, scheme, credentials] = tls ? [https, 'https', readTls(tls)] : [http, 'http', {}];
  const requests: string[] = [];
  let held: Promise<void> | undefined;

  const server = protocol.createServer(credentials, async (request, response) => {
    const { method, headers, url } = request;
    requests.push(`${method} ${url}`);
    if (refuse?.(request, response)) return;
    if (method === 'PUT') await held;
    const forwarded = protocol.request(`${scheme}://${upstream}${url}`, { method, headers, ca: credentials.ca });
    forwarded.on('response', (answer) =>
      pipeline(answer, response.writeHead(answer.statusCode, answer.rawHeaders), () => {}),
    );
    forwarded.on('error', () => response.destroy());
    pipeline(request, forwarded, () => {});
  });
  const host = await serve(server);

  return {
    host,
    url: `${scheme}://${host}`,
    /** Each as `METHOD /path`. */
    requests,
    /** Uploads hang until the result is called. */
    holdUploads() {
      let release: () => void;
      held = new Promise((resolve) => (release = resolve));
      return release;
    },
    /** Connections are refused until the result is called. */
    takeDown() {
      server.close().closeAllConnections();
      const [ip, port] = host.split(':');
      return () => new Promise((resolve) => server.listen(Number(port), ip, resolve));
    },
  };
}
