/** Why the controller cannot connect to a pool's Service, if the same holds for clients. */
import { ports } from '../../api/router-contract.ts';
import type { NetworkPolicy } from '../../kube/kinds.ts';
import type { Problem } from '../problem.ts';
import { opensPort, policiesFor } from './policies.ts';

export interface ServiceEvidence {
  error: string;
  /** It could connect before, and still reaches the routers' other port. */
  hasBroken: boolean;
  /** All in the pool's namespace. */
  policies: NetworkPolicy[];
  routerLabels: Record<string, string>;
}

/** The controller is no client, so a policy that lets anybody else in explains the failure away. */
export function serviceCut({ error, hasBroken, policies, routerLabels }: ServiceEvidence): Problem | undefined {
  const guards = policiesFor(routerLabels, 'Ingress', policies);
  const rules = guards.flatMap(({ spec }) => spec?.ingress ?? []);
  if (rules.some((rule) => opensPort(rule.ports, ports.buildkit, 'buildkit'))) return undefined;
  const reason = 'ServiceUnreachable';
  if (guards[0]) {
    const message = `clients cannot reach the routers: NetworkPolicy ${guards[0].metadata?.name} isolates them, and none admits anybody to their port ${ports.buildkit}. Add one for your clients.`;
    return { reason, message };
  }
  if (!hasBroken) return undefined;
  const message = `the routers answer, but the pool's Service no longer does (${error}). Check the firewalls on the way to port ${ports.buildkit}, from clients and from the controller, and kube-proxy.`;
  return { reason, message };
}
