/** What `certs init` makes, and the commands that then run it. */
import { isIP } from 'node:net';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { parseListenAddress } from '../../api/router-file.ts';
import { dnsLabel, dnsName } from '../../api/schema.ts';
import type { CertificateRequest } from '../../pki/issue.ts';
import { shellWord } from '../output.ts';

export interface CertsFlags {
  hostname?: string[];
  builder?: string[];
  client?: string[];
}

/** Apart, so that a client's certificate cannot reach a builder, and the router holds only the key that it signs with. */
export const authorities = {
  ca: 'buildkit-pool clients',
  'inner-ca': 'buildkit-pool builders',
  'token-ca': 'buildkit-pool jobs',
};

interface Leaf extends Omit<CertificateRequest, 'now' | 'lifetimeMs'> {
  /** Without `.crt` or `.key`. */
  file: string;
  signer: keyof typeof authorities;
}

export interface Plan {
  hostnames: string[];
  builders: { name: string; host: string; port: number; address: string }[];
  clients: string[];
}

const isHost = (host: string): boolean => isIP(host) !== 0 || dnsName.safeParse(host).success;
const isLoopback = (host: string): boolean => ['localhost', '127.0.0.1', '::1'].includes(host);
const bracketed = (host: string): string => (isIP(host) === 6 ? `[${host}]` : host);

export function planFor({ hostname = ['localhost'], builder = ['127.0.0.1:1235'], client = [] }: CertsFlags): Plan {
  const hostnames = hostname.map((name) => name.toLowerCase());
  const badHost = hostnames.find((name) => !isHost(name));
  if (badHost !== undefined) throw new Error(`--hostname ${badHost}: give a DNS name or an IP address, with no port`);
  const badClient = client.find((name) => !dnsLabel.safeParse(name).success);
  if (badClient !== undefined) throw new Error(`--client ${badClient}: give lower-case letters, digits and hyphens`);

  const addresses = new Set(builder.map((given) => given.toLowerCase().replace(/^tcp:\/\//, '')));
  const builders = [...addresses].map((address, index) => {
    const { host = '', port } = parseListenAddress(address);
    if (!isHost(host) || !(port > 0 && port <= 65535))
      throw new Error(`--builder ${address}: give HOST:PORT, such as vm0.example.com:1234`);
    return { name: `b${index}`, host, port, address: `tcp://${address}` };
  });
  return { hostnames, builders, clients: [...new Set(['client', 'admin', ...client])] };
}

const namesFor = (hosts: string[]): Pick<Leaf, 'dnsNames' | 'ipAddresses'> => ({
  dnsNames: hosts.filter((host) => !isIP(host)),
  ipAddresses: hosts.filter((host) => isIP(host)),
});

export function leavesOf({ hostnames, builders, clients }: Plan): Leaf[] {
  const wildcards = hostnames.filter((host) => !isIP(host)).map((host) => `*.${host}`);
  const routerHosts = [...new Set([...hostnames, ...wildcards, 'localhost', '127.0.0.1'])];
  return [
    { file: 'router', signer: 'ca', name: 'router', usages: ['server'], ...namesFor(routerHosts) },
    { file: 'inner', signer: 'inner-ca', name: 'router', usages: ['client'] },
    ...builders.map(({ name, host }): Leaf => ({
      file: name,
      signer: 'inner-ca',
      name,
      usages: ['server'],
      ...namesFor([host]),
    })),
    ...clients.map((name): Leaf => ({
      file: name === 'client' ? name : `client-${name}`,
      signer: 'ca',
      name,
      usages: ['client'],
    })),
  ];
}

const buildkitdConfig = `# BuildKit's own policy drops cache mounts after 48 hours or 512 MB.
[[worker.oci.gcpolicy]]
all = true
keepDuration = "336h"

[[worker.oci.gcpolicy]]
all = true
reservedSpace = "10%"
minFreeSpace = "20%"
`;

export const configsOf = ({ hostnames, builders }: Plan): Record<string, string> => ({
  'router.yaml': stringify({
    listen: hostnames.every(isLoopback) ? '127.0.0.1:1234' : ':1234',
    admin: '127.0.0.1:8080',
    ui: '127.0.0.1:8081',
    hostnames: hostnames.filter((host) => !isIP(host)),
    tls: { ca: 'ca.crt', cert: 'router.crt', key: 'router.key' },
    builderTls: { ca: 'inner-ca.crt', cert: 'inner.crt', key: 'inner.key' },
    admins: ['admin'],
    stateFile: 'routes.json',
    builders: builders.map(({ name, address }) => ({ name, address })),
  }),
  'buildkitd.toml': buildkitdConfig,
});

/** A shell script, as lines. `dir` is absolute. */
export function commandsFor({ hostnames, builders }: Plan, dir: string, program: string): string[] {
  const path = (file: string): string => shellWord(join(dir, file));
  const tls = (ca: string, file: string): string =>
    `--tlscacert ${path(`${ca}.crt`)} --tlscert ${path(`${file}.crt`)} --tlskey ${path(`${file}.key`)}`;
  const driverOptions = Object.entries({ cacert: 'ca.crt', cert: 'client.crt', key: 'client.key' }).map(
    ([option, file]) => `--driver-opt ${option}=${path(file)}`,
  );
  const address = shellWord(`tcp://${bracketed(hostnames[0] ?? 'localhost')}:1234`);
  return [
    ...builders.flatMap(({ name, host, port, address }) => [
      isLoopback(host)
        ? `# The builder ${name}, as root:`
        : `# On ${host}, as root, with buildkitd.toml, inner-ca.crt, ${name}.crt and ${name}.key copied there:`,
      `buildkitd --config ${path('buildkitd.toml')} --root ${path(`${name}-data`)} --addr ${shellWord(isLoopback(host) ? address : `tcp://:${port}`)} ${tls('inner-ca', name)} &`,
    ]),
    '# The router. Its status page is http://localhost:8081',
    `${program} router --config ${path('router.yaml')} &`,
    '# A build, in a directory with a Dockerfile:',
    `buildctl --addr ${address} ${tls('ca', 'client')} --timeout 60 --wait build --frontend dockerfile.v0 --local context=. --local dockerfile=.`,
    '# Or with buildx:',
    `docker buildx create --use --name bkpool --driver remote ${driverOptions.join(' ')} ${address}`,
    'docker buildx build .',
  ];
}
