import { z } from 'zod';
import { cacheSchema } from './cache.ts';
import { durationBetween, durationSchema } from './duration.ts';
import { routingSchema } from './routing.ts';

const hostAndPort = /^(?:\[([\da-f:.]+)\]|([\w.-]*)):(\d{1,5})$/i;

/** An empty host stands for every address. */
export function parseListenAddress(address: string): { host?: string; port: number } {
  const [, ipv6, host, port] = hostAndPort.exec(address) ?? [];
  return { host: ipv6 ?? (host || undefined), port: Number(port) };
}

export function parseBuilderAddress(url: string): { path: string } | { host: string; port: number } {
  if (url.startsWith('unix://')) return { path: url.slice('unix://'.length) };
  const { host = '', port } = parseListenAddress(url.startsWith('tcp://') ? url.slice('tcp://'.length) : '');
  return { host, port };
}

function isBuilderAddress(url: string): boolean {
  const address = parseBuilderAddress(url);
  return 'path' in address ? address.path !== '' : address.host !== '' && address.port > 0 && address.port <= 65535;
}

const listenHelp = 'must be a host and a port, such as 0.0.0.0:1234';
const listenAddress = z
  .string({ error: listenHelp })
  .refine((address) => parseListenAddress(address).port <= 65535, listenHelp);

const path = z.string().min(1);
const tlsFiles = z.strictObject({ ca: path, cert: path, key: path });

const builderSchema = z.strictObject({
  name: z.string().regex(/^[a-z\d][\w.-]{0,62}$/i, 'must be up to 63 letters, digits, dots, dashes and underscores'),
  address: z.string().refine(isBuilderAddress, 'must be tcp://HOST:PORT or unix:///PATH'),
  maxBuilds: z.int().min(1).optional(),
});

/** The file of `bkpool router --config`. */
export const routerFileSchema = z
  .strictObject({
    listen: listenAddress.default('0.0.0.0:1234'),
    admin: listenAddress.optional(),
    ui: listenAddress.optional(),
    hostnames: z.array(z.string().min(1)).default([]),
    tls: tlsFiles,
    builderTls: tlsFiles.optional(),
    admins: z.array(z.string().min(1)).default([]),
    stateFile: path.optional(),
    drainTimeout: durationSchema.default('1h'),
    shutdownDelay: durationBetween('0s', '1h').default('0s'),
    builders: z.array(builderSchema).min(1, 'must list at least one builder').max(1000),
    routing: routingSchema.prefault({}),
    cache: cacheSchema.prefault({}),
  })
  .superRefine(({ builders, builderTls }, context) => {
    builders.forEach((builder, index) => {
      const fault = (field: string, message: string): void =>
        context.addIssue({ code: 'custom', path: ['builders', index, field], message });
      for (const field of ['name', 'address'] as const) {
        const first = builders.findIndex((other) => other[field] === builder[field]);
        if (first < index) fault(field, `is also that of builders.${first}. Each builder needs its own`);
      }
      if (builder.address.startsWith('tcp://') && !builderTls) {
        fault(
          'address',
          'a tcp:// builder needs builderTls: anyone who can reach a daemon without TLS can run code on it',
        );
      }
    });
  });

export type RouterFile = z.output<typeof routerFileSchema>;
