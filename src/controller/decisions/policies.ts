/** What other people's NetworkPolicies say about the pool's pods. */
import { BlockList, isIPv6 } from 'node:net';
import type { V1LabelSelector, V1NetworkPolicyPeer, V1NetworkPolicyPort } from '@kubernetes/client-node';
import type { NetworkPolicy } from '../../kube/kinds.ts';
import type { Problem } from '../problem.ts';

type Labels = Record<string, string>;

function selects({ matchLabels = {}, matchExpressions = [] }: V1LabelSelector, labels: Labels): boolean {
  const holds = ({ key, operator, values }: (typeof matchExpressions)[number]): boolean => {
    const label = labels[key];
    const matches = label !== undefined && (values?.includes(label) ?? true);
    return matches === (operator === 'In' || operator === 'Exists');
  };
  return Object.entries(matchLabels).every(([key, value]) => labels[key] === value) && matchExpressions.every(holds);
}

/** Those that govern one direction of a pod's traffic. */
export const policiesFor = (labels: Labels, type: 'Ingress' | 'Egress', all: NetworkPolicy[]): NetworkPolicy[] =>
  all.filter(({ spec }) => spec?.policyTypes?.includes(type) && selects(spec.podSelector ?? {}, labels));

/** A rule with no ports is for all of them. */
export function opensPort(ports: V1NetworkPolicyPort[] | undefined, number: number, name?: string): boolean {
  const opens = ({ protocol = 'TCP', port, endPort }: V1NetworkPolicyPort): boolean => {
    if (protocol !== 'TCP') return false;
    if (typeof port === 'number') return port <= number && number <= (endPort ?? port);
    return port === undefined || port === name;
  };
  return !ports?.length || ports.some(opens);
}

const metadataService = { address: '169.254.169.254', port: 80 };

function holdsMetadataService(cidr: string): boolean {
  const [[network = '', bits], range] = [cidr.split('/'), new BlockList()];
  if (isIPv6(network)) return false;
  range.addSubnet(network, Number(bits));
  return range.check(metadataService.address);
}

const isMetadataService = ({ ipBlock }: V1NetworkPolicyPeer): boolean =>
  ipBlock !== undefined && holdsMetadataService(ipBlock.cidr) && !ipBlock.except?.some(holdsMetadataService);

/** Policies add up, so any that lets untrusted builders go everywhere undoes ours. */
export function openEgress(builderLabels: Labels, policies: NetworkPolicy[]): Problem | undefined {
  const open = policiesFor(builderLabels, 'Egress', policies).find(({ spec }) =>
    spec?.egress?.some(
      ({ to, ports }) => (!to?.length || to.some(isMetadataService)) && opensPort(ports, metadataService.port),
    ),
  );
  return (
    open && {
      reason: 'EgressOpen',
      message: `NetworkPolicy ${open.metadata?.name} lets untrusted builders reach link-local addresses, where a cloud hands out the node's credentials. Have it pass over the pods with the label buildkitpool.dev/trust=Untrusted.`,
    }
  );
}
