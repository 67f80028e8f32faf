/** What buildkitd's gRPC server asks of a request, beyond what HTTP/2 does. */
import { Code, GrpcError, responseHeaders, trailersOf } from './grpc.ts';
import type { Headers } from './http2/hpack.ts';

interface Rule {
  holds: (headers: Headers) => boolean;
  /** Of HTTP, so that a client that knows no gRPC does not take the refusal for success. */
  status: number;
  code?: number;
  message: string;
}

const contentType = /^application\/grpc($|[+;])/;
const timeout = /^\d{1,8}[HMSmun]$/;
const base64 = /^(?:[a-z\d+/]{4})*(?:[a-z\d+/]{2}(?:==)?|[a-z\d+/]{3}=?)?$/i;

const valuesOf = (header: Headers[string]): string[] => [header ?? []].flat();

/** The first that is broken gives the answer. */
const rules: Rule[] = [
  {
    holds: (headers) => valuesOf(headers['content-type']).some((value) => contentType.test(value)),
    status: 415,
    code: Code.invalidArgument,
    message: 'this port speaks only gRPC: the content type must be application/grpc',
  },
  {
    holds: (headers) => valuesOf(headers['grpc-timeout']).every((value) => timeout.test(value)),
    status: 400,
    message: 'the header grpc-timeout must be up to 8 digits and a unit',
  },
  {
    holds: (headers) =>
      Object.keys(headers).every(
        (name) => !name.endsWith('-bin') || valuesOf(headers[name]).every((value) => base64.test(value)),
      ),
    status: 400,
    message: 'a header whose name ends in -bin must hold base64',
  },
  {
    holds: ({ ':authority': authority, host }) => !Array.isArray(host) && (authority ?? host) !== undefined,
    status: 400,
    message: 'a request must name one host',
  },
  { holds: (headers) => headers[':method'] === 'POST', status: 405, message: 'the method of a gRPC call must be POST' },
];

/** The whole reply to a request that is no gRPC call, for `stream.end`. */
export function refusalOf(headers: Headers): Headers | undefined {
  const broken = rules.find(({ holds }) => !holds(headers));
  if (!broken) return undefined;
  const { status, code = Code.internal, message } = broken;
  return { ...responseHeaders, ':status': String(status), ...trailersOf(new GrpcError(code, message)) };
}
