import { unlessMain } from '../../api/group.ts';
import { isLeaving, isReady, msSince, uidOf } from '../../api/pod-state.ts';
import type { Pool } from '../../api/pool.ts';
import type { BuilderRow } from '../../api/pool-status.ts';
import type { BuilderFacts } from '../../api/router-contract.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { builderRow, diskOf, pendingWork, slowSnapshotter } from '../decisions/builder-status.ts';
import { holds } from '../decisions/conditions.ts';
import { inSightMs, recentKill } from '../decisions/diagnosis.ts';
import { isOutdated, isServing, reportedTrouble } from '../decisions/fleet.ts';
import { aboutGroup, lastStatusOf } from '../decisions/groups.ts';
import { askForFacts } from '../peer-client.ts';
import { needsPerson, progressing, type Problem } from '../problem.ts';
import type { Identity } from '../resources/secrets.ts';
import type { BuilderLegs } from './availability.ts';
import type { Builders } from './builders.ts';
import type { GroupPass } from './group-pass.ts';
import { lookAgainIn } from './pass.ts';
import type { Routers } from './routers.ts';

interface Inputs {
  builders: Builders;
  routers: Routers;
  identity: Identity;
}

const recountMs = 25_000;

const noBuilders: Problem = {
  reason: 'NoBuilders',
  message: 'no builder takes builds. Raise spec.replicas, or end the drain of a builder.',
};

export async function reportBuilders(pass: GroupPass, inputs: Inputs): Promise<BuilderLegs> {
  const { group, findings, groupMemory: memory } = pass;
  const [wanted, { builders }] = [pass.scale.awake, inputs];
  const { set, isSettled, missing } = builders;
  // A pod on a lost node stays after its builder is no longer wanted, and is then in nobody's way.
  const members = builders.members.filter(({ builder }) => !builder.lost || builder.ordinal < wanted);
  const problems = [
    ...members.map(({ builder, fault }) => fault ?? pendingWork(builder, wanted)),
    isSettled ? missing : progressing("waiting for the builders' StatefulSet"),
  ].filter((problem) => problem !== undefined);

  // Builders that come and go with the load are the pool's daily life, and builds wait for them.
  const autoscales =
    (group.spec.autoscaling?.maxReplicas ?? 0) > memory.writtenOff.length && !problems.some(needsPerson);
  const isRoutine = autoscales && wasReady(group.pool) && set && !members.some(({ builder }) => isOutdated(builder));
  const wakes = autoscales && (wanted === 0 || (problems.length > 0 && lastStatusOf(group).available === 'True'));
  const taking = members.filter(({ builder }) => isServing(builder) && builder.ordinal < wanted);
  const serving = taking.filter(({ builder }) => !builder.failed);
  const lost = builders.members.flatMap(({ builder, fault }) => (builder.lost && !builder.ephemeral && fault) || []);
  if (serving.length === 0 && !wakes && problems.length === 0 && !group.leaving) problems.push(lost[0] ?? noBuilders);
  if (!isRoutine) findings.problems.push(...problems);
  findings.warnings.push(...lost);
  if (memory.givenUp && msSince(memory.givenUp.at, pass.now) < inSightMs)
    findings.warnings.push(memory.givenUp.problem);

  Object.assign(findings.status, {
    builders: await rowsOf(pass, inputs),
    replicas: members.length,
    readyReplicas: serving.length,
  });
  // One that a single router misses has failed, but still serves the others.
  return { serving: taking.map(({ pod }) => uidOf(pod)), builderProblems: problems, wakes };
}

const wasReady = (pool: Pool): boolean =>
  pool.status?.observedGeneration === pool.metadata.generation && holds(pool, 'Ready');

async function rowsOf(pass: GroupPass, inputs: Inputs): Promise<BuilderRow[]> {
  const { group, findings, groupMemory: memory, now } = pass;
  const lastRows = lastStatusOf(group).builders;
  const facts = await survey(pass, inputs);
  // Or a stream of builds would be a stream of writes.
  const keepsCounts =
    now.getTime() - (memory.countedAt ?? 0) < recountMs || inputs.routers.all.some(({ slow }) => slow);
  if (!keepsCounts) memory.countedAt = now.getTime();

  return inputs.builders.members.map(({ pod, builder, fault }) => {
    const isIt = ({ name }: { name: string }): boolean => name === builder.name;
    const previous = lastRows.find(isIt);
    // The last figures of an ephemeral builder that is starting are those of a disk that is gone.
    const disk = builder.ephemeral && !builder.running ? {} : diskOf(facts.find(isIt), previous);
    if (builder.ready && !facts.some(isIt)) lookAgainIn(pass, 5000);
    const warnings = [
      reportedTrouble(pod, inputs.routers.all),
      recentKill({ role: 'builder', pod, now }),
      slowSnapshotter(builder, disk),
    ];
    findings.warnings.push(...warnings.filter((warning) => warning !== undefined));
    const problem = fault ?? warnings.find(Boolean);
    const row = { ...builderRow(builder, disk, problem && aboutGroup(group, problem)), group: unlessMain(group.name) };
    const staysReady = row.state === 'Ready' && previous?.state === 'Ready';
    return keepsCounts && staysReady ? { ...row, builds: previous.builds ?? row.builds } : row;
  });
}

async function survey(
  { group, groupMemory, log }: GroupPass,
  { builders, routers, identity }: Inputs,
): Promise<BuilderFacts> {
  const ready = builders.members.filter(({ builder }) => builder.ready).map(({ pod }) => uidOf(pod));
  const router = routers.all.find(({ pod, report }) => report && isReady(pod) && !isLeaving(pod));
  if (!router || ready.length === 0) return [];
  return groupMemory.disks.factsOf(ready, () =>
    askForFacts(router.pod, identity, group.name).catch((error: unknown) => {
      log.debug("could not learn the builders' disk use", { error: messageOf(error) });
      return [];
    }),
  );
}
