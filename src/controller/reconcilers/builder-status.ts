import { builderName } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import type { BuilderFacts } from '../../api/router-contract.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { builderRow, diskOf, pendingWork, slowSnapshotter } from '../decisions/builder-status.ts';
import { podRejected, recentKill } from '../decisions/diagnosis.ts';
import { isReady, isServing } from '../decisions/fleet.ts';
import { askForFacts } from '../peer-client.ts';
import { progressing, type Problem } from '../problem.ts';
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

const noBuilders: Problem = {
  reason: 'NoBuilders',
  message: 'no builder takes builds. Raise spec.replicas, or end the drain of a builder.',
};

export async function reportBuilders(pass: Pass, pool: Pool, inputs: Inputs): Promise<void> {
  const { findings, now } = pass;
  const { wanted, builders, routers } = inputs;
  const facts = await survey(pass, inputs);
  const rows = builders.members.map(({ pod, builder, fault }) => {
    const isIt = ({ name }: { name: string }): boolean => name === builder.name;
    const disk = diskOf(facts.find(isIt), pool.status?.builders?.find(isIt));
    const warnings = [recentKill({ role: 'builder', pod, now }), slowSnapshotter(builder.name, disk)];
    const problem = fault ?? pendingWork(builder, wanted);
    findings.warnings.push(...warnings.filter((warning) => warning !== undefined));
    if (problem) findings.problems.push(problem);
    if (builder.ready && !disk.snapshotter) lookAgainIn(pass, 5000);
    return builderRow(builder, disk, fault ?? warnings.find(Boolean));
  });
  const absence = await whyMissing(pass, pool, inputs);
  if (absence) findings.problems.push(absence);

  const serving = builders.members.filter(({ builder }) => isServing(builder) && builder.ordinal < wanted).length;
  if (serving === 0 && findings.problems.length === 0) findings.problems.push(noBuilders);
  findings.available = serving > 0 && routers.available;
  Object.assign(findings.status, {
    builders: rows,
    replicas: rows.length,
    readyReplicas: serving,
    selector: Object.entries(selectorOf(pool, 'builder'))
      .map((pair) => pair.join('='))
      .join(),
  });
}

async function survey({ surveys, key, log }: Pass, { builders, routers, identity }: Inputs): Promise<BuilderFacts> {
  const ready = builders.members.filter(({ builder }) => builder.ready).map(({ pod }) => pod.metadata?.uid ?? '');
  const router = routers.all.find(({ pod, report }) => report && isReady(pod) && !pod.metadata?.deletionTimestamp);
  if (!router || ready.length === 0) return [];
  return surveys.factsOf(key, ready, () =>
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
