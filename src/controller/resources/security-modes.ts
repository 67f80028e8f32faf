import type { V1PodSpec, V1SecurityContext } from '@kubernetes/client-node';
import type { Security } from '../../api/pool-spec.ts';

const buildkitImage = 'moby/buildkit:v0.35.1';

export interface SecurityMode {
  image: string;
  /** Each mode has its own claims, since one cannot use the files of another. */
  volume: string;
  /** The image declares a volume here, which some nodes mount `nosuid,nodev` unless ours takes its exact place. */
  stateDir: string;
  socket: string;
  args: string[];
  pod: Pick<V1PodSpec, 'securityContext' | 'hostUsers'>;
  container: V1SecurityContext;
}

const asRoot = {
  image: buildkitImage,
  stateDir: '/var/lib/buildkit',
  socket: 'unix:///run/buildkit/buildkitd.sock',
  args: [],
  container: { privileged: true },
};

export const securityModes: Record<Security, SecurityMode> = {
  Rootless: {
    image: `${buildkitImage}-rootless`,
    volume: 'cache-rootless',
    stateDir: '/home/user/.local/share/buildkit',
    socket: 'unix:///run/user/1000/buildkit/buildkitd.sock',
    args: ['--oci-worker-no-process-sandbox'],
    pod: {
      securityContext: {
        runAsNonRoot: true,
        runAsUser: 1000,
        runAsGroup: 1000,
        fsGroup: 1000,
        // The default would rewrite the groups and modes inside cached layers at every start.
        fsGroupChangePolicy: 'OnRootMismatch',
      },
    },
    container: { seccompProfile: { type: 'Unconfined' }, appArmorProfile: { type: 'Unconfined' } },
  },
  UserNamespace: { ...asRoot, volume: 'cache-userns', pod: { hostUsers: false } },
  Privileged: { ...asRoot, volume: 'cache-privileged', pod: {} },
};
