/** One group, from its certificate to its status. The main group is just the first. */
import { names } from '../../api/names.ts';
import { isConflict } from '../../kube/errors.ts';
import { kinds } from '../../kube/kinds.ts';
import { termsFor } from '../decisions/authority.ts';
import { lastStatusOf } from '../decisions/groups.ts';
import { profiles } from '../decisions/renewal.ts';
import { Blocked, needsPerson, problemOf, progressing } from '../problem.ts';
import { builderMetadata } from '../resources/metadata.ts';
import { builderService } from '../resources/services.ts';
import type { BuilderLegs } from './availability.ts';
import { reportBuilders } from './builder-status.ts';
import { reconcileBuilders } from './builders.ts';
import type { Certificates } from './certificates.ts';
import { confine } from './confinement.ts';
import { buildersOf, type GroupPass } from './group-pass.ts';
import { ensureLeaf } from './leaf.ts';
import type { Member } from './members.ts';
import { retireGroup } from './retire-group.ts';
import type { Routers } from './routers.ts';

export interface GroupOutcome {
  pass: GroupPass;
  members: Member[];
  /** What has, or may yet start a builder with, earlier certificates. */
  withOldCertificates: string[];
  /** Absent if it is leaving, or its builders were not looked at. */
  legs?: BuilderLegs;
  /** What ended it early, if that is worth another try. */
  error?: unknown;
}

interface Inputs {
  routers: Routers;
  certificates: Certificates;
  /** Whether the pool has no other group. */
  alone: boolean;
}

/** Only a conflict gets out: any other fault of one group must not keep the next from its turn. */
export async function reconcileGroup(pass: GroupPass, inputs: Inputs): Promise<GroupOutcome> {
  const { group, findings } = pass;
  try {
    if (group.leaving) findings.problems.push(progressing('it has left the spec, and goes once its builders have'));
    if (!group.leaving || buildersOf(pass).length > 0) return await converge(pass, inputs);
    await retireGroup(pass);
    return { pass, members: [], withOldCertificates: [] };
  } catch (error) {
    if (isConflict(error)) throw error;
    const [problem, { volumeSize }] = [problemOf(error), lastStatusOf(group)];
    findings.problems.push(problem);
    // A group that has its builders may well go on building, but nothing looks at it for as long as this lasts.
    if (needsPerson(problem) && volumeSize) findings.available = { status: 'Unknown', ...problem };
    const withOldCertificates = buildersOf(pass).length > 0 || volumeSize ? [names.builder(group.prefix)] : [];
    return { pass, members: [], withOldCertificates, error: error instanceof Blocked ? undefined : error };
  }
}

async function converge(pass: GroupPass, { routers, certificates, alone }: Inputs): Promise<GroupOutcome> {
  const { group, writer } = pass;
  // Before any of its pods can start.
  if (group.trust === 'Untrusted') await confine(pass);
  await writer.ensure(kinds.service, builderService(group));
  const certificate = await ensureLeaf(pass, {
    owner: group.pool,
    metadata: builderMetadata(group, names.builderTls(group.prefix)),
    profile: profiles.builder(group),
    terms: termsFor(certificates.innerCa, 'other'),
  });
  const builders = await reconcileBuilders(pass, { routers, certificate, alone });
  const legs = await reportBuilders(pass, { builders, routers, identity: certificates.peer });
  const { members, withOldCertificates } = builders;
  return { pass, members, withOldCertificates, legs: group.leaving ? undefined : legs };
}
