import type { V1Container, V1PodSpec, V1Probe, V1Volume } from '@kubernetes/client-node';
import { durationMs } from '../../api/duration.ts';
import { names } from '../../api/names.ts';
import { ports } from '../../api/router-contract.ts';
import { hasClaims, type Group } from '../group.ts';
import { builderDirs, configKey } from './buildkitd-config.ts';
import { nodeDiskVolume, withStorage } from './node-disk.ts';
import { basePodSpec, containerResources } from './pod.ts';
import { securityModes, volumeOf } from './security-modes.ts';

export const daemonContainer = 'buildkitd';
export const guardContainer = 'require-user-namespace';

const hexPort = ports.buildkit.toString(16).toUpperCase().padStart(4, '0');

/**
 * Routers hang up on a leaving pod once their work there is done, so this needs no controller, and nothing but the image's
 * busybox. State 01 is an established connection. The quiet seconds cover a router that has not yet heard that the pod
 * is going, and the gap between a build and its cache export.
 */
const waitUntilIdle = (quietSeconds: number): string => `quiet=0
while [ $quiet -lt ${quietSeconds} ]; do
  sleep 1
  if grep -Eqs ':${hexPort} [0-9A-F]+:[0-9A-F]+ 01 ' /proc/net/tcp /proc/net/tcp6; then quiet=0; else quiet=$((quiet + 1)); fi
done`;

/** Nothing else holds an evicted pod back, and a disk that goes with it must outlast the gaps between routers' saves. */
const quietSecondsOf = (group: Group): number => (hasClaims(group) ? 3 : 10);

const stateVolumeOf = (group: Group): string => (hasClaims(group) ? volumeOf(group) : nodeDiskVolume.name);

/** Where `hostUsers: false` is dropped or ignored, the daemon would be privileged on the node. Only the host maps every ID. */
const requireUserNamespace = `read -r _ _ count </proc/self/uid_map && [ "$count" -lt 4294967295 ] && exit 0
echo "this pod has no user namespace of its own"
exit 1`;

/**
 * fsGroup leaves the setgid bit on the volume, and every directory below would inherit it, those in images too. It has
 * to stay on the top one, or the kubelet would rewrite the whole cache. Any failure is left for the daemon to explain.
 */
const clearSetgid = `for dir in runc-overlayfs runc-fuse-overlayfs runc-native runc-stargz; do
  mkdir -p -m 700 "$1/$dir" && chmod g-s "$1/$dir"
done
exit 0`;

export function builderPodSpec(group: Group): V1PodSpec {
  const builder = withStorage(group.spec);
  const architecture = builder.architecture && { 'kubernetes.io/arch': builder.architecture };
  const { seLinuxOptions } = builder;
  const { pod } = securityModes[builder.security];
  const daemon = daemonOf(group);
  // Not the namespace's default one, which may be the cloud identity of trusted builders.
  const ownAccount = group.trust === 'Untrusted' ? names.builder(group.prefix) : undefined;
  return {
    ...basePodSpec(
      { ...builder, nodeSelector: { ...builder.nodeSelector, ...architecture } },
      durationMs(builder.drainTimeout),
    ),
    ...pod,
    ...(seLinuxOptions && { securityContext: { ...pod.securityContext, seLinuxOptions } }),
    runtimeClassName: builder.runtimeClassName,
    serviceAccountName: builder.serviceAccountName ?? ownAccount,
    automountServiceAccountToken: false,
    initContainers: preparationsFor(group, daemon),
    containers: [daemon],
    volumes: volumesOf(group),
  };
}

function daemonOf(group: Group): V1Container {
  const { spec } = group;
  const builder = withStorage(spec);
  const mode = securityModes[builder.security];
  const credentials = spec.cache.remote?.credentialsSecret;
  // The port opens long before a large cache has loaded, so only a real call tells.
  const answers: V1Probe = {
    exec: { command: ['buildctl', '--addr', mode.socket, 'debug', 'workers'] },
    timeoutSeconds: 20,
  };
  return {
    name: daemonContainer,
    image: builder.image ?? mode.image,
    // Never `command`: the image's entrypoint keeps build steps inside the pod's cgroup.
    args: ['--config', `${builderDirs.config}/${configKey}`, ...mode.args],
    env: builder.env as V1Container['env'],
    envFrom: [...(credentials ? [{ secretRef: { name: credentials } }] : []), ...(builder.envFrom ?? [])],
    ports: [{ name: 'buildkit', containerPort: ports.buildkit, protocol: 'TCP' }],
    resources: containerResources(builder.resources),
    securityContext: mode.container,
    // No probe ever restarts the daemon: a slow one is loading its cache, or busy with builds.
    startupProbe: { ...answers, periodSeconds: 2, failureThreshold: 1_000_000 },
    readinessProbe: { ...answers, periodSeconds: 15, failureThreshold: 3 },
    lifecycle: { preStop: { exec: { command: ['sh', '-c', waitUntilIdle(quietSecondsOf(group))] } } },
    terminationMessagePolicy: 'FallbackToLogsOnError',
    volumeMounts: [
      { name: stateVolumeOf(group), mountPath: mode.stateDir },
      { name: 'config', mountPath: builderDirs.config, readOnly: true },
      { name: 'tls', mountPath: builderDirs.tls, readOnly: true },
      { name: 'registry-cas', mountPath: builderDirs.registryCas, readOnly: true },
    ],
  };
}

function preparationsFor(group: Group, { image, resources }: V1Container): V1Container[] | undefined {
  const { security } = group.spec.builder;
  const [volume, { stateDir }] = [stateVolumeOf(group), securityModes[security]];
  const script = (name: string, text: string, ...args: string[]): V1Container => ({
    name,
    image,
    command: ['sh', '-c', text, name, ...args],
    resources,
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
    terminationMessagePolicy: 'FallbackToLogsOnError',
  });
  if (security === 'UserNamespace') return [script(guardContainer, requireUserNamespace)];
  if (security === 'Rootless') {
    return [
      { ...script('prepare-volume', clearSetgid, stateDir), volumeMounts: [{ name: volume, mountPath: stateDir }] },
    ];
  }
}

function volumesOf(group: Group): V1Volume[] {
  const { prefix, spec } = group;
  const caSecrets = new Set(spec.buildkitd.registries?.flatMap(({ caSecret }) => caSecret ?? []));
  // Only ca.crt: such a Secret often holds a key too.
  const sources = [...caSecrets].map((name) => ({
    secret: { name, items: [{ key: 'ca.crt', path: `${name}/ca.crt` }] },
  }));
  return [
    ...(hasClaims(group) ? [] : [nodeDiskVolume]),
    { name: 'config', configMap: { name: names.builder(prefix) } },
    { name: 'tls', secret: { secretName: names.builderTls(prefix) } },
    { name: 'registry-cas', projected: { sources } },
  ];
}
