/** What only a router can see of a builder, in the words of the pool's status and of the status page. */
import type { Reason } from './conditions.ts';
import { ports, type Symptoms } from './router-contract.ts';

export const oldestSupported = 'v0.20.0';

type Trouble = { reason: Reason; message: string };
type Check = (name: string, symptoms: Symptoms, ephemeral: boolean) => Trouble | undefined;

const noProgress: Check = (name, { stuck }) =>
  stuck
    ? {
        reason: 'NoProgress',
        message: `builder ${name} answers but starts no step, so it gets no new builds. Most often a build's own --cache-from names a store that has gone silent. Mend that store, or restart the builder.`,
      }
    : undefined;

const otherArchitecture: Check = (name, { architecture, foreign }) =>
  foreign
    ? {
        reason: 'MixedArchitectures',
        message: `builder ${name} builds for ${architecture}, unlike the pool so far, so it gets no builds. Set spec.builder.architecture to the one that the pool's images are for.`,
      }
    : undefined;

export const outOfSpace = /no space left on device|disk quota exceeded/;

/** For a builder whose cache is on its node's disk, which others fill too. */
export const remedyForFullNode = 'Give the nodes larger disks, or lower spec.storage.size so that it keeps less';

/** The first match wins. */
const remediesForSteps = (ephemeral: boolean): [sign: RegExp, remedy: string][] => [
  [
    /(unshare|namespace|clone).*no space left on device|max_user_namespaces/i,
    'Raise user.max_user_namespaces on its node, or choose another spec.builder.security.',
  ],
  [
    outOfSpace,
    ephemeral
      ? `Its node's disk is full. ${remedyForFullNode}, or reset the builder.`
      : 'Its volume is full: raise spec.storage.size, or reset the builder.',
  ],
  [
    /selinux|keycreate|devpts.*permission denied/i,
    "Its node's SELinux policy forbids it: set spec.builder.seLinuxOptions.type, as to spc_t.",
  ],
  [/apparmor/i, "Its node's AppArmor forbids it: allow unconfined pods, or choose another spec.builder.security."],
];
const remedyForAnyNode =
  'Its node or an admission policy forbids nested containers. Under SELinux set spec.builder.seLinuxOptions.type, as to spc_t; under AppArmor set kernel.apparmor_restrict_unprivileged_userns=0 on the node; or choose another spec.builder.security.';

const noSteps: Check = (name, { failure }, ephemeral) => {
  if (failure?.of !== 'step') return undefined;
  const remedy = remediesForSteps(ephemeral).find(([sign]) => sign.test(failure.error))?.[1] ?? remedyForAnyNode;
  return {
    reason: 'StepsCannotRun',
    message: `builder ${name} cannot run a step (${failure.error}), so it gets no builds. ${remedy}`,
  };
};

const noAnswer: Check = (name, { failure }) =>
  failure?.of === 'call'
    ? {
        reason: 'BuilderUnreachable',
        message: `routers cannot reach builder ${name} (${failure.error}). Check that it runs, and that no NetworkPolicy or service mesh keeps routers from its port ${ports.buildkit}.`,
      }
    : undefined;

const tooOld: Check = (name, { unsupported }) =>
  unsupported === undefined
    ? undefined
    : {
        reason: 'UnsupportedVersion',
        message: `builder ${name} runs BuildKit ${unsupported}, and the pool is tested only with ${oldestSupported} and later. Upgrade it.`,
      };

const gravestFirst = [otherArchitecture, noSteps, noProgress, noAnswer, tooOld];

/** The gravest thing that any router sees. */
export const troubleOf = (name: string, seen: Symptoms[], ephemeral = false): Trouble | undefined =>
  gravestFirst.flatMap((check) => seen.flatMap((symptoms) => check(name, symptoms, ephemeral) ?? []))[0];
