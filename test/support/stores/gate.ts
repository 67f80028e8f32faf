import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { pipeline, Transform } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { TlsFiles } from '../certificates.ts';
import { serve } from '../network.ts';

export const readTls = ({ ca, cert, key }: TlsFiles) => ({
  ca: readFileSync(ca),
  cert: readFileSync(cert),
  key: readFileSync(key),
});

interface GateOptions {
  /** Where it listens. */
  ip?: string;
  /** For both legs. */
  tls?: TlsFiles;
  /** Answers a request itself, and says whether it did. */
  refuse?: (request: http.IncomingMessage, response: http.ServerResponse) => boolean;
}

/** What a store does with each request. `about` limits a fault to layers or to manifests. */
export interface Fault {
  about?: 'blobs' | 'manifests';
  /** And to the objects whose names match. */
  only?: RegExp;
  method?: string;
  status?: number;
  /** Infinity: it never answers, until it is mended. */
  delayMs?: number;
  /** Its answers stop after their first bytes. */
  stalls?: boolean;
}

/** The name under which the store keeps what a request reads or writes. A registry is told it at an upload's end. */
function objectOf(url: string) {
  const { pathname, searchParams } = new URL(url, 'http://store');
  const digest = searchParams.get('digest');
  return decodeURIComponent(digest ? pathname.replace(/uploads\/.*/, digest) : pathname);
}

/** In the words of both S3 and Azure. */
function answerWith(response: http.ServerResponse, status: number) {
  const [s3, azure] = status === 404 ? ['NoSuchKey', 'BlobNotFound'] : ['Refused', 'Refused'];
  const body = `<Error><Code>${s3}</Code></Error>`;
  response.writeHead(status, { 'x-ms-error-code': azure }).end(body);
}

const garbled = () =>
  new Transform({
    transform: (chunk, _, done) =>
      done(
        null,
        chunk.map((byte) => byte ^ 1),
      ),
  });

/** Stands in front of a real store, to record its requests and stage the faults that it cannot show by itself. */
export async function startGate(upstream: string, { ip, tls, refuse }: GateOptions = {}) {
  const [protocol, scheme, credentials] = tls ? [https, 'https', readTls(tls)] : [http, 'http', {}];
  const requests: string[] = [];
  const written = new Set<string>();
  const received = new Map<string, number>();
  const damaged = new Map<string, 'missing' | 'corrupt'>();
  let current: { fault: Fault; mended: Promise<void> } | undefined;

  let held: { request: RegExp; count: number; released: Promise<void> } | undefined;

  function write(object: string) {
    damaged.delete(object);
    written.add(object);
  }

  const server = protocol.createServer(credentials, async (request, response) => {
    const { method, headers, url } = request;
    requests.push(`${method} ${url}`);
    if (refuse?.(request, response)) return;
    if (held?.request.test(`${method} ${url}`) && --held.count === 0) await held.released;
    const object = objectOf(url);
    const { about = '', method: verb = method, only = /./ } = current?.fault ?? {};
    const applies = object.includes(`/${about}`) && method === verb && only.test(object);
    const { fault = {} as Fault, mended } = (applies && current) || {};
    if (fault.status) return answerWith(response, fault.status);
    if (fault.delayMs) await (fault.delayMs === Infinity ? mended : Promise.race([mended, sleep(fault.delayMs)]));
    if (response.destroyed) return;
    if (method === 'PUT') write(object);
    if (damaged.get(object) === 'missing') return answerWith(response, 404);

    const forwarded = protocol.request(`${scheme}://${upstream}${url}`, { method, headers, ca: credentials.ca });
    forwarded.on('response', async (answer) => {
      // A registry's manifest is written by its tag, and read by its digest.
      const digest = answer.headers['docker-content-digest'];
      if (method === 'PUT' && digest) write(object.replace(/[^/]*$/, digest));
      response.writeHead(answer.statusCode, answer.rawHeaders).flushHeaders();
      if (fault.stalls) await mended;
      pipeline(answer, ...(damaged.has(object) ? [garbled()] : []), response, () => {});
    });
    forwarded.on('error', () => response.destroy());
    request.on('data', ({ length }) => received.set(object, (received.get(object) ?? 0) + length));
    pipeline(request, forwarded, () => {});
  });
  const host = await serve(server, ip);

  /** Lasts until the result is called. */
  function fail(fault: Fault) {
    let mend: () => void;
    current = { fault, mended: new Promise((resolve) => (mend = resolve)) };
    return () => {
      current = undefined;
      mend();
    };
  }

  return {
    host,
    url: `${scheme}://${host}`,
    /** Each as `METHOD /path`. */
    requests,
    fail,
    /** Uploads hang until the result is called. */
    holdUploads: () => fail({ method: 'PUT', delayMs: Infinity }),
    /** The `count`th such request from now on waits until the result is called. */
    holdOnce(request: RegExp, count = 1) {
      let release: () => void;
      held = { request, count, released: new Promise((resolve) => (release = resolve)) };
      return () => release();
    },
    /** The names of the objects that it was sent, in order. */
    written,
    /** The bytes that it was sent for the objects whose names have this text. */
    received: (about: string) =>
      [...received].reduce((sum, [name, bytes]) => sum + (name.includes(about) ? bytes : 0), 0),
    damageOne: (object: string, how: 'missing' | 'corrupt') => damaged.set(object, how),
    /** Lasts, for each of those that it has now, until that one is written again. */
    damage(what: `blobs${string}` | 'manifests', how: 'missing' | 'corrupt') {
      for (const object of written) if (object.includes(`/${what}`)) damaged.set(object, how);
    },
    repair: () => damaged.clear(),
    /** Connections are refused until the result is called. */
    takeDown() {
      server.close().closeAllConnections();
      const [address, port] = host.split(':');
      return () => new Promise((resolve) => server.listen(Number(port), address, resolve));
    },
  };
}
