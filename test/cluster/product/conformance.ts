import { startSite } from '../../conformance/site.ts';
import { startBuilder } from '../../support/builder.ts';
import { nodeIp } from '../../support/cluster/api.ts';
import { noCollection, startPool } from '../../support/cluster/pool.ts';

/** A default pool, which is rootless, and lone daemons that run as root. */
export async function startSides() {
  const site = await startSite(nodeIp);
  const registries = [
    { host: 'docker.io', mirrors: [site.mirror.host] },
    ...site.registries.map(({ host }) => ({ host, plainHttp: true })),
  ];
  const [pool, lone, elsewhere] = await Promise.all([
    startPool({ buildkitd: { registries, ...noCollection }, storage: { whenDeleted: 'Delete' } }),
    startBuilder({ registries: site.registries }),
    startBuilder({ registries: site.registries }),
  ]);
  return { site, pool, lone, elsewhere };
}
