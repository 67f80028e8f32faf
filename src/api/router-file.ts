import { z } from 'zod';
import { cacheSchema, faultsOfSaves, groupCacheSchema } from './cache.ts';
import { rightsFields } from './client.ts';
import { durationBetween, durationSchema } from './duration.ts';
import { report, type Fault } from './faults.ts';
import { faultsOfGroups, groupFields, mainGroup, maxGroups } from './group.ts';
import { faultsOfOidc, jobLifetime, oidcFields } from './oidc.ts';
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
  group: z.string().optional(),
});

const groupSchema = z.strictObject({ ...groupFields, cache: groupCacheSchema.optional() });

const oidcSchema = z
  .strictObject({ ...oidcFields, ca: path.optional() })
  .superRefine((oidc, context) => report(faultsOfOidc(oidc, 'ca'), context));

const clientSchema = z.strictObject({
  name: z.string().min(1),
  ...rightsFields,
  duration: durationBetween('1s', jobLifetime).optional(),
  oidc: oidcSchema.optional(),
});

const tokensSchema = z.strictObject({
  listen: listenAddress.default('0.0.0.0:1235'),
  ca: z.strictObject({ cert: path, key: path }),
});

const fieldsSchema = z.strictObject({
  listen: listenAddress.default('0.0.0.0:1234'),
  admin: listenAddress.optional(),
  ui: listenAddress.optional(),
  hostnames: z.array(z.string().min(1)).default([]),
  tls: tlsFiles,
  builderTls: tlsFiles.optional(),
  admins: z.array(z.string().min(1)).default([]),
  clients: z.array(clientSchema).default([]),
  tokens: tokensSchema.optional(),
  stateFile: path.optional(),
  drainTimeout: durationSchema.default('1h'),
  shutdownDelay: durationBetween('0s', '1h').default('0s'),
  groups: z.array(groupSchema).max(maxGroups).default([]),
  builders: z.array(builderSchema).min(1, 'must list at least one builder').max(1000),
  routing: routingSchema.prefault({}),
  cache: cacheSchema.prefault({}),
});

export type RouterFile = z.output<typeof fieldsSchema>;

/** The file of `bkpool router --config`. */
export const routerFileSchema = fieldsSchema.superRefine((file, context) =>
  report(
    [...faultsOfGroups(file), ...faultsOfBuilders(file), ...faultsOfClients(file), ...faultsOfSaves(file)],
    context,
  ),
);

function faultsOfClients({ clients, tokens }: RouterFile): Fault[] {
  const faults = repeats(clients, 'client', 'name');
  for (const [index, { name, oidc, duration }] of clients.entries()) {
    const fault = (field: string, what: string): unknown => faults.push({ field: ['clients', index, field], what });
    if (oidc && !tokens) fault('oidc', 'needs tokens.ca to sign with, which `bkpool certs init` makes');
    if (oidc && !/^[\w.-]{1,64}$/.test(name))
      fault('name', 'goes into certificates, so it must be up to 64 letters, digits, dots, dashes and underscores');
    if (duration && !oidc) fault('duration', 'is only for a client with oidc');
  }
  return faults;
}

function faultsOfBuilders({ builders, builderTls, groups }: RouterFile): Fault[] {
  const faults = [...repeats(builders, 'builder', 'name'), ...repeats(builders, 'builder', 'address')];
  const known = [mainGroup, ...groups.map(({ name }) => name)];
  for (const [index, { address, group = mainGroup }] of builders.entries()) {
    if (address.startsWith('tcp://') && !builderTls) {
      const what = 'a tcp:// builder needs builderTls: anyone who can reach a daemon without TLS can run code on it';
      faults.push({ field: ['builders', index, 'address'], what });
    }
    if (!known.includes(group)) {
      const what = `is not listed under groups. Add it there, or name one of: ${known.join(', ')}`;
      faults.push({ field: ['builders', index, 'group'], what });
    }
  }
  return faults;
}

const repeats = <Item>(items: Item[], noun: 'builder' | 'client', field: keyof Item): Fault[] =>
  items.flatMap((item, index) => {
    const first = items.findIndex((other) => other[field] === item[field]);
    const what = `is also that of ${noun}s.${first}. Each ${noun} needs its own`;
    return first < index ? { field: [`${noun}s`, index, field], what } : [];
  });
