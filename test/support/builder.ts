import { readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { stringify } from 'smol-toml';
import type { Authority } from './certificates.ts';
import { tempDir } from './cleanup.ts';
import { buildctl, type Endpoint } from './clients.ts';
import { eventually } from './eventually.ts';
import { toolPath } from './images.ts';
import { freePort, requireSandbox } from './network.ts';
import { start, succeeded, type Running } from './process.ts';

export interface BuilderOptions {
  name?: string;
  /** The group that a router's file puts it in. */
  group?: string;
  /** What it claims to run natively. Its steps run on this machine all the same. */
  platform?: string;
  /** With one, it listens on TCP and wants mTLS. Without, on a Unix socket. */
  authority?: Authority;
  /** Reached over plain HTTP. The first also mirrors Docker Hub, so `FROM busybox` works. */
  registries?: { host: string }[];
  entitlements?: string[];
  env?: Record<string, string>;
  /** The newest by default. */
  release?: 'oldest' | 'unsupported';
  /** Whether BuildKit collects garbage. It then takes whatever has been unused for two seconds. */
  collects?: boolean;
  /** The cgroup below which its build steps run. */
  cgroupParent?: string;
  /** Top-level keys of buildkitd.toml. */
  config?: object;
}

/** As in a pod, a daemon that dies takes its build steps and mounts with it. */
const ownNamespaces = ['--pid', '--mount', '--fork', '--kill-child', '--mount-proc'];

/** A real buildkitd with an empty cache. It is an `Endpoint` too, for builds that bypass the router. */
export async function startBuilder(options: BuilderOptions = {}) {
  requireSandbox();
  const { name = 'b0', authority, env, release } = options;
  const program = release ? join(dirname(toolPath('buildkitd')), `buildkit-${release}/buildkitd`) : 'buildkitd';
  const dir = tempDir();
  const address = authority ? `tcp://127.0.0.1:${await freePort()}` : `unix://${dir}/buildkitd.sock`;
  const endpoint: Endpoint = { address, tls: await authority?.client('direct') };
  const config = stringify({
    root: join(dir, 'root'),
    grpc: { address: [address], tls: await authority?.server(name) },
    otel: { socketPath: join(dir, 'otel.sock') },
    ...daemonSettings(options),
  });
  const configFile = join(tempDir({ 'buildkitd.toml': config }), 'buildkitd.toml');

  let daemon: Running;
  async function launch() {
    daemon = start('unshare', [...ownNamespaces, program, '--config', configFile], { env });
    await daemon.printed('running server on');
    succeeded(await buildctl(endpoint, ['debug', 'workers']));
  }
  await launch();

  const pid = () => Number(readFileSync(`/proc/${daemon.pid}/task/${daemon.pid}/children`, 'utf8'));
  async function kill(signal: NodeJS.Signals = 'SIGKILL') {
    // One that is just ending has no child, and a signal to process 0 would reach our own group.
    const child = daemon.hasEnded() ? 0 : pid();
    if (child) process.kill(child, signal);
    await daemon.done;
  }

  return {
    ...endpoint,
    name,
    group: options.group,
    root: join(dir, 'root'),
    /** For signals that do not end it, such as SIGSTOP. */
    pid,
    log: () => daemon.output(),
    kill,
    /** After `kill`: at the same address, with the same cache. */
    start: launch,
    async restart({ emptyCache = false } = {}) {
      await kill();
      if (emptyCache) rmSync(join(dir, 'root'), { recursive: true });
      await launch();
    },
  };
}

/** Fails if the daemon has not let go of something, which would stay on its disk until it restarts. */
export const pruneToNothing = (builder: Endpoint & { name: string }) =>
  eventually(async () => {
    succeeded(await buildctl(builder, ['prune', '--all']));
    const records = JSON.parse(succeeded(await buildctl(builder, ['du', '--format', 'json'])).stdout) ?? [];
    expect(records.map((record) => `${builder.name} keeps ${JSON.stringify(record)}`)).toEqual([]);
  });

function daemonSettings(options: BuilderOptions) {
  const { name = 'b0', registries = [], entitlements = [], collects, cgroupParent, platform, config } = options;
  const mirror = registries[0] && { 'docker.io': { mirrors: [registries[0].host] } };
  const collection = collects ? { gc: true, gcpolicy: [{ all: true, keepDuration: '2s' }] } : { gc: false };
  const oci = { networkMode: 'host', defaultCgroupParent: cgroupParent, ...collection, labels: { builder: name } };
  return {
    'insecure-entitlements': entitlements,
    worker: { oci: { ...oci, platforms: platform && [platform] }, containerd: { enabled: false } },
    registry: { ...mirror, ...Object.fromEntries(registries.map(({ host }) => [host, { http: true }])) },
    ...config,
  };
}
