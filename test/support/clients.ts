/** The stock clients. They work against a builder, a standalone router and a pool on the cluster alike. */
import type { TlsFiles } from './certificates.ts';
import { tempDir } from './cleanup.ts';
import { mustRun, start, type ProcessOptions, type Result, type Running } from './process.ts';

export interface Endpoint {
  address: string;
  tls?: TlsFiles;
  serverName?: string;
}

export type Tool = 'buildctl' | 'buildx';
export const tools: Tool[] = ['buildctl', 'buildx'];

/** Keeps the developer's own logins and builders out of the tests. */
const isolated = (options: ProcessOptions, env = {}) => ({
  ...options,
  env: { DOCKER_CONFIG: tempDir(), BUILDKIT_PROGRESS: 'plain', ...env, ...options.env },
});

export function startBuildctl({ address, tls, serverName }: Endpoint, args: string[], options: ProcessOptions = {}) {
  const flags = [
    ...(tls ? ['--tlscacert', tls.ca, '--tlscert', tls.cert, '--tlskey', tls.key] : []),
    ...(serverName ? ['--tlsservername', serverName] : []),
  ];
  return start('buildctl', ['--addr', address, ...flags, ...args], isolated(options));
}

export const buildctl = (endpoint: Endpoint, args: string[], options?: ProcessOptions): Promise<Result> =>
  startBuildctl(endpoint, args, options).done;

/** What `buildx create` needs to reach an endpoint. */
export function remoteDriverArgs({ address, tls, serverName }: Endpoint) {
  const driverOptions = [
    ...(tls ? [`cacert=${tls.ca}`, `cert=${tls.cert}`, `key=${tls.key}`] : []),
    ...(serverName ? [`servername=${serverName}`] : []),
  ];
  return ['--driver', 'remote', ...driverOptions.flatMap((option) => ['--driver-opt', option]), address];
}

const buildxBuilders = new Map<string, Promise<Record<string, string>>>();

/** The environment in which buildx uses this endpoint. The first call runs `buildx create`, which connects to it. */
export function buildxEnv(endpoint: Endpoint) {
  const args = ['create', '--name', 'remote', ...remoteDriverArgs(endpoint)];
  const id = args.join(' ');
  if (!buildxBuilders.has(id)) {
    const env = { BUILDX_CONFIG: tempDir(), BUILDX_BUILDER: 'remote' };
    buildxBuilders.set(
      id,
      mustRun('buildx', args, isolated({ env })).then(() => env),
    );
  }
  return buildxBuilders.get(id);
}

export const startBuildx = async (endpoint: Endpoint, args: string[], options: ProcessOptions = {}): Promise<Running> =>
  start('buildx', args, isolated(options, await buildxEnv(endpoint)));

export const buildx = async (endpoint: Endpoint, args: string[], options?: ProcessOptions): Promise<Result> =>
  (await startBuildx(endpoint, args, options)).done;
