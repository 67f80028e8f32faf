import http, { type IncomingMessage } from 'node:http';
import https, { type RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';
import { messageOf } from '../telemetry/logger.ts';
import type { Credentials } from './credentials.ts';
import { isUnauthorized, KubeError, type Status } from './errors.ts';

export interface KubeRequest {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  body?: unknown;
  contentType?: string;
  accept?: string;
  /** The exchange fails once the server has been silent for this long. */
  silenceMs?: number;
  signal?: AbortSignal;
}

const defaultSilenceMs = 20_000;

/** Runs an exchange, and once more with fresh credentials if it fails with a 401. */
export async function authorized<T>(
  credentials: Credentials,
  exchange: (access: RequestOptions) => Promise<T>,
): Promise<T> {
  const access = await credentials.authorize();
  try {
    return await exchange(access);
  } catch (error) {
    if (!isUnauthorized(error)) throw error;
  }
  // The server did nothing with the request, so it is safe to send again.
  credentials.forget?.(access);
  return exchange(await credentials.authorize()).catch((error: unknown) => {
    const { server, context } = credentials;
    if (!isUnauthorized(error) || !context) throw error;
    const remedy = server.startsWith('http:') ? 'Credentials are sent only to an https server.' : 'Sign in again.';
    const message = `${server} did not let context ${context} in (${messageOf(error)}). ${remedy}`;
    throw new KubeError({ code: 401, reason: 'Unauthorized', message });
  });
}

/** HTTP exchanges with the API server, over connections that are reused. */
export class Transport {
  readonly #credentials: Credentials;
  readonly #protocol: typeof http | typeof https;
  readonly #agent: http.Agent;

  constructor(credentials: Credentials) {
    this.#credentials = credentials;
    this.#protocol = credentials.server.startsWith('http:') ? http : https;
    this.#agent = new this.#protocol.Agent({ keepAlive: true, timeout: 30_000 });
  }

  /** Resolves with a successful response, whose body the caller must read or destroy. */
  open(request: KubeRequest): Promise<IncomingMessage> {
    return authorized(this.#credentials, (access) => this.#attempt(request, access));
  }

  close(): void {
    this.#agent.destroy();
  }

  async #attempt(request: KubeRequest, access: RequestOptions): Promise<IncomingMessage> {
    const response = await this.#send(request, access).catch((cause: unknown) => {
      throw new Error(`no answer from the Kubernetes API at ${this.#credentials.server}: ${describeFailure(cause)}`, {
        cause,
      });
    });
    const code = response.statusCode ?? 500;
    if (code < 300) return response;
    throw new KubeError({ ...parseStatus(await text(response)), code });
  }

  async #send(request: KubeRequest, access: RequestOptions): Promise<IncomingMessage> {
    const { method, body, signal, contentType = 'application/json', silenceMs = defaultSilenceMs } = request;
    const url = new URL(this.#credentials.server.replace(/\/$/, '') + request.path);
    for (const [name, value] of Object.entries(request.query ?? {})) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    const payload = body === undefined ? undefined : Buffer.from(JSON.stringify(body));
    const headers = {
      ...(access.headers as http.OutgoingHttpHeaders | undefined),
      accept: request.accept ?? 'application/json',
      'user-agent': 'buildkit-pool',
      ...(payload && { 'content-type': contentType, 'content-length': payload.length }),
    };
    signal?.throwIfAborted();

    return new Promise((resolve, reject) => {
      let response: IncomingMessage | undefined;
      const options = { agent: this.#agent, ...access, method, headers, timeout: silenceMs };
      const outgoing = this.#protocol.request(url, options, (incoming) => resolve((response = incoming)));
      const cancel = (): void => void (response ?? outgoing).destroy(new Error('cancelled'));
      signal?.addEventListener('abort', cancel);
      outgoing
        .on('timeout', () => (response ?? outgoing).destroy(new Error(`silent for ${silenceMs / 1000} s`)))
        .on('error', reject)
        .on('close', () => signal?.removeEventListener('abort', cancel))
        .end(payload);
    });
  }
}

function describeFailure(error: unknown): string {
  const { code = '' } = error as NodeJS.ErrnoException;
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID')
    return `${messageOf(error)}. Correct the cluster's server, or set its tls-server-name.`;
  if (/SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY)/.test(code))
    return `${messageOf(error)}. Check the cluster's certificate-authority.`;
  // When each of a name's addresses fails, the error has only a code.
  return messageOf(error) || code;
}

function parseStatus(body: string): Status {
  try {
    const { reason, message } = JSON.parse(body) as Status;
    return { reason, message };
  } catch {
    // A proxy or balancer in front of the API server answers in its own words.
    return { message: body.trim().slice(0, 500) || undefined };
  }
}
