import type { GroupRow } from '../../api/pool-status.ts';
import { groupLabel } from '../../api/router-contract.ts';
import { aboutGroup, lastStatusOf } from '../decisions/groups.ts';
import { needsPerson } from '../problem.ts';
import { builderSelector } from '../resources/metadata.ts';
import type { GroupPass } from './group-pass.ts';
import { lookAgainIn, type Pass } from './pass.ts';

const maxMessageLength = 2000;

/** Makes the groups' findings the pool's. Its figures and its `Available` are those of the main group. */
export function reportGroups(pass: Pass, groups: [GroupPass, ...GroupPass[]]): void {
  const { findings } = pass;
  const [main, another] = groups;
  for (const { group, findings: its } of groups) {
    findings.problems.push(...its.problems.map((problem) => aboutGroup(group, problem)));
    findings.warnings.push(...its.warnings.map((warning) => aboutGroup(group, warning)));
    lookAgainIn(pass, its.againInMs);
  }
  const selector = Object.entries(builderSelector(main.group)).map((pair) => pair.join('='));
  Object.assign(findings.status, main.findings.status, {
    selector: [...selector, ...(another ? [`!${groupLabel}`] : [])].join(),
    groups: another && groups.map(rowOf),
    builders: groups.flatMap(({ group, findings: its }) => its.status.builders ?? lastStatusOf(group).builders),
  });

  const { available } = main.findings;
  findings.available = available;
  // `Ready` promises more than `Available`, and names a leg that is cut before anything else.
  if (available && available.status !== 'True' && needsPerson(available)) {
    findings.problems.unshift({ reason: available.reason, message: available.message });
  }
}

/** What a pass did not get to keeps its value. */
function rowOf({ group, findings }: GroupPass): GroupRow {
  const last = lastStatusOf(group);
  const { replicas, readyReplicas, volumeSize, architectures } = { ...last, ...findings.status };
  const found = findings.problems.find(needsPerson) ?? findings.problems[0];
  const problem = found && aboutGroup(group, found);
  return {
    name: group.name,
    trust: group.trust,
    available: group.leaving ? 'False' : (findings.available?.status ?? last.available),
    replicas,
    readyReplicas,
    volumeSize,
    architectures,
    reason: problem?.reason,
    message: problem?.message.slice(0, maxMessageLength),
  };
}
