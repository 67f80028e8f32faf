import type { V1Pod } from '@kubernetes/client-node';
import { builderName } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import type { BuilderRow } from '../../api/pool-status.ts';
import type { BuilderFacts } from '../../api/router-contract.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { builderRow, diskOf, pendingWork, slowSnapshotter } from '../decisions/builder-status.ts';
import { podRejected, recentKill } from '../decisions/diagnosis.ts';
import { isOutdated, isReady, isServing, reportedTrouble } from '../decisions/fleet.ts';
import { askForFacts } from '../peer-client.ts';
import { needsPerson, progressing, type Problem } from '../problem.ts';
import { selectorOf } from '../resources/metadata.ts';
import type { Identity } from '../resources/secrets.ts';
import type { Builders } from './builders.ts';
import { timeOf, warningsAbout } from './evidence.ts';
import { lookAgainIn, type Pass } from './pass.ts';
import type { Routers } from './routers.ts';

interface Inputs {
  wanted: number;
  builders: Builders;
  routers: Routers;
  identity: Identity;
}

const recountMs = 25_000;

const noBuilders: Problem = {
  reason: 'NoBuilders',
  message: 'no builder takes builds. Raise spec.replicas, or end the drain of a builder.',
};

export async function reportBuilders(pass: Pass, pool: Pool, inputs: Inputs): Promise<void> {
  const { findings } = pass;
  const { wanted, builders, routers } = inputs;
  const { members, set, isSettled } = builders;
  const problems = [
    ...members.map(({ pod, builder, fault }) => fault ?? whyStuck(pod, routers) ?? pendingWork(builder, wanted)),
    isSettled ? await whyMissing(pass, pool, inputs) : progressing("waiting for the builders' StatefulSet"),
  ].filter((problem) => problem !== undefined);

  // Builders that come and go with the load are the pool's daily life, and builds wait for them.
  const autoscales = pool.spec.autoscaling !== undefined && !problems.some(needsPerson);
  const isRoutine = autoscales && wasReady(pool) && set && !members.some(({ builder }) => isOutdated(builder));
  if (!isRoutine) findings.problems.push(...problems);

  const serving = members.filter(
    ({ pod, builder }) => isServing(builder) && builder.ordinal < wanted && !whyStuck(pod, routers),
  ).length;
  const wakes = autoscales && (wanted === 0 || problems.length > 0);
  if (serving === 0 && !wakes && problems.length === 0) findings.problems.push(noBuilders);
  findings.available = routers.available && (serving > 0 || wakes);
  Object.assign(findings.status, {
    builders: await rowsOf(pass, pool, inputs),
    replicas: members.length,
    readyReplicas: serving,
    selector: Object.entries(selectorOf(pool, 'builder'))
      .map((pair) => pair.join('='))
      .join(),
  });
}

function whyStuck(pod: V1Pod, routers: Routers): Problem | undefined {
  const trouble = reportedTrouble(pod, routers.all);
  return trouble?.reason === 'NoProgress' ? trouble : undefined;
}

const wasReady = ({ metadata, status }: Pool): boolean =>
  status?.observedGeneration === metadata.generation &&
  (status.conditions ?? []).some(({ type, status: holds }) => type === 'Ready' && holds === 'True');

async function rowsOf(pass: Pass, pool: Pool, inputs: Inputs): Promise<BuilderRow[]> {
  const { findings, memory, now } = pass;
  const facts = await survey(pass, inputs);
  // Or a stream of builds would be a stream of writes.
  const keepsCounts =
    now.getTime() - (memory.countedAt ?? 0) < recountMs || inputs.routers.all.some(({ slow }) => slow);
  if (!keepsCounts) memory.countedAt = now.getTime();

  return inputs.builders.members.map(({ pod, builder, fault }) => {
    const isIt = ({ name }: { name: string }): boolean => name === builder.name;
    const previous = pool.status?.builders?.find(isIt);
    const disk = diskOf(facts.find(isIt), previous);
    if (builder.ready && !facts.some(isIt)) lookAgainIn(pass, 5000);
    const warnings = [
      reportedTrouble(pod, inputs.routers.all),
      recentKill({ role: 'builder', pod, now }),
      slowSnapshotter(builder.name, disk),
    ];
    findings.warnings.push(...warnings.filter((warning) => warning !== undefined));
    const row = builderRow(builder, disk, fault ?? warnings.find(Boolean));
    const staysReady = row.state === 'Ready' && previous?.state === 'Ready';
    return keepsCounts && staysReady ? { ...row, builds: previous.builds ?? row.builds } : row;
  });
}

async function survey({ memory, log }: Pass, { builders, routers, identity }: Inputs): Promise<BuilderFacts> {
  const ready = builders.members.filter(({ builder }) => builder.ready).map(({ pod }) => pod.metadata?.uid ?? '');
  const router = routers.all.find(({ pod, report }) => report && isReady(pod) && !pod.metadata?.deletionTimestamp);
  if (!router || ready.length === 0) return [];
  return memory.disks.factsOf(ready, () =>
    askForFacts(router.pod, identity).catch((error: unknown) => {
      log.debug("could not learn the builders' disk use", { error: messageOf(error) });
      return [];
    }),
  );
}

/** When Kubernetes refuses a StatefulSet's pod, only an event says so. */
async function whyMissing(pass: Pass, pool: Pool, { wanted, builders }: Inputs): Promise<Problem | undefined> {
  const { set, members } = builders;
  const present = new Set(members.map(({ builder }) => builder.ordinal));
  const ordinal = Array.from({ length: wanted }, (_, each) => each).find((each) => !present.has(each));
  if (ordinal === undefined) return undefined;
  const name = builderName(pool.metadata.name, ordinal);

  // A refusal that is older than a pod which was let in is history, and so is one about a pod that has just gone.
  const admitted = Math.max(0, ...members.map(({ pod }) => new Date(pod.metadata?.creationTimestamp ?? 0).getTime()));
  const justWent = pool.status?.builders?.some((row) => row.name === name);
  const refusal = (set && !justWent ? await warningsAbout(pass, set) : []).find(
    (event) =>
      event.reason === 'FailedCreate' &&
      timeOf(event) >= admitted &&
      !/being deleted|already exists/.test(event.message ?? ''),
  );
  return refusal ? podRejected('builder', refusal.message) : progressing(`waiting for builder ${name} to be created`);
}
