import { hasEnded } from '../../api/pod-state.ts';
import { kinds } from '../../kube/kinds.ts';
import { openEgress } from '../decisions/policies.ts';
import { builderLabels, builderMetadata } from '../resources/metadata.ts';
import { untrustedNetworkPolicy } from '../resources/network-policy.ts';
import type { GroupPass } from './group-pass.ts';
import { podsOf } from './pass.ts';

/** Other people's policies are not watched. */
const relistMs = 25_000;

/** What keeps an untrusted group's builders from the rest of the pool, and from other people's credentials. */
export async function confine(pass: GroupPass): Promise<void> {
  const { group, groupMemory, writer, client, findings, now } = pass;
  const pods = [...podsOf(pass, 'router'), ...podsOf(pass, 'builder')].filter((pod) => !hasEnded(pod));
  const addresses = new Set(pods.flatMap(({ status }) => status?.podIPs?.map(({ ip }) => ip) ?? []));
  await writer.ensure(kinds.networkPolicy, untrustedNetworkPolicy(group, [...addresses]));
  await writer.ensure(kinds.serviceAccount, { metadata: builderMetadata(group) });

  if (now.getTime() - (groupMemory.egress?.at ?? 0) > relistMs) {
    const { items } = await client.list(kinds.networkPolicy, { namespace: group.pool.metadata.namespace });
    const labels = { ...group.spec.builder.podLabels, ...builderLabels(group) };
    groupMemory.egress = { warning: openEgress(labels, items), at: now.getTime() };
  }
  if (groupMemory.egress?.warning) findings.warnings.push(groupMemory.egress.warning);
}
