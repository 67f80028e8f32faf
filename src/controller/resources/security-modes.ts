import type { V1PodSpec, V1SecurityContext } from '@kubernetes/client-node';
import type { Trust } from '../../api/group.ts';
import type { Security } from '../../api/pool-spec.ts';
import type { Group } from '../group.ts';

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
    volume: 'rootless',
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
  UserNamespace: { ...asRoot, volume: 'userns', pod: { hostUsers: false } },
  Privileged: { ...asRoot, volume: 'privileged', pod: {} },
};

/** The name of a set's claim template. Claims outlast their group, and a namesake of another trust must not get them. */
export const volumeName = (trust: Trust, { volume }: SecurityMode): string =>
  trust === 'Trusted' ? `cache-${volume}` : `cache-untrusted-${volume}`;

export const volumeOf = ({ trust, spec }: Group): string => volumeName(trust, securityModes[spec.builder.security]);
