import { outOfSpace, remedyForFullNode } from '../../api/builder-troubles.ts';
import type { Reason } from '../../api/conditions.ts';
import { requests } from '../../api/names.ts';

export interface Fault {
  reason: Reason;
  cause: string;
  remedy: string;
}

export const resetCommand = (pod: string): string => `kubectl annotate pod ${pod} ${requests.reset}=true`;

export const noUserNamespace: Fault = {
  reason: 'UserNamespacesUnsupported',
  cause: 'this cluster or node does not honour hostUsers: false',
  remedy: 'Use nodes and volumes that support user namespaces for pods, or choose another spec.builder.security.',
};

/** What a dying daemon's last words mean. The first match wins, so the misleading messages come before the plain ones. */
export function faultInLog(log: string, pod: string, ephemeral: boolean): Fault | undefined {
  const faults: (Fault & { sign: RegExp })[] = [
    {
      sign: /max_user_namespaces|fork\/exec \/proc\/self\/exe: no space left on device/,
      reason: 'UserNamespacesDisabled',
      cause: 'its node allows no user namespaces',
      remedy: 'Set user.max_user_namespaces on the node, or choose another spec.builder.security.',
    },
    {
      sign: /apparmor_restrict_unprivileged_userns|fork\/exec \/proc\/self\/exe: permission denied/,
      reason: 'AppArmorDenied',
      cause: "its node's AppArmor denies user namespaces to unprivileged processes",
      remedy:
        'Set kernel.apparmor_restrict_unprivileged_userns=0 on the node, or choose another spec.builder.security.',
    },
    {
      sign: outOfSpace,
      reason: 'DiskFull',
      cause: ephemeral ? "its node's disk is full" : 'its volume is full',
      remedy: `${ephemeral ? remedyForFullNode : 'Raise spec.storage.size'}, or empty the volume: ${resetCommand(pod)}`,
    },
    {
      sign: /bbolt|invalid database|invalid freelist page|page \d+ already freed|checksum error/,
      reason: 'CacheCorrupt',
      cause: 'a database on its volume is corrupt',
      remedy: `Give it an empty volume: ${resetCommand(pod)}`,
    },
    {
      sign: /failed to parse config|invalid entitlement/,
      reason: 'ConfigurationRefused',
      cause: `buildkitd refuses its configuration (${lastWords(log)})`,
      remedy: 'Correct spec.buildkitd.extraConfig.',
    },
  ];
  return faults.find(({ sign }) => sign.test(log));
}

/** The daemon ends with its error and, in some versions, a stack trace; rootlesskit then adds lines of its own. */
export function lastWords(log: string): string {
  const lines = log.split('\n').filter((line) => line.trim());
  return (lines.findLast((line) => line.startsWith('buildkitd:')) ?? lines.at(-1) ?? 'no output').slice(0, 300);
}
