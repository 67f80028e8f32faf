import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import https, { type RequestOptions } from 'node:https';
import type { Readable } from 'node:stream';

/** Gives nothing as soon as there is more. The stream is left as it is, so that a server can still answer. */
export async function readUpTo(maxBytes: number, stream: Readable): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of stream.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    if ((bytes += chunk.length) > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export interface Bounds {
  /** For the whole exchange. */
  timeoutMs: number;
  bytes: number;
}

export interface Answer {
  status: number;
  text: string;
}

/** One request, with no redirect followed. `fetch` takes neither a CA nor an agent. */
export async function requestText(
  url: URL,
  { body, ...options }: RequestOptions & { body?: string },
  { timeoutMs, bytes }: Bounds,
): Promise<Answer> {
  const signal = AbortSignal.timeout(timeoutMs);
  const request = (url.protocol === 'http:' ? http : https).request(url, { agent: false, ...options, signal });
  try {
    const [response] = (await once(request.end(body), 'response')) as [IncomingMessage];
    // From here on a failure comes out of the response, but is also emitted here.
    request.on('error', () => undefined);
    const content = await readUpTo(bytes, response);
    if (!content) throw new Error(`its answer is over the limit of ${bytes / 1024} KiB`);
    return { status: response.statusCode ?? 0, text: content.toString() };
  } catch (cause) {
    if (!signal.aborted) throw cause;
    throw Object.assign(new Error(`no answer within ${timeoutMs / 1000} s`, { cause }), { code: 'ETIMEDOUT' });
  } finally {
    request.destroy();
  }
}
