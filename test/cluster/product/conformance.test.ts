import { startSite } from '../../conformance/site.ts';
import { commonCases, compareSides } from '../../conformance/suite.ts';
import { startBuilder } from '../../support/builder.ts';
import { nodeIp } from '../../support/cluster/api.ts';
import { startPool } from '../../support/cluster/pool.ts';

let sides;
beforeAll(async () => {
  const site = await startSite(nodeIp);
  const registries = [
    { host: 'docker.io', mirrors: [site.mirror.host] },
    ...site.registries.map(({ host }) => ({ host, plainHttp: true })),
  ];
  const [pool, lone, elsewhere] = await Promise.all([
    startPool({ buildkitd: { registries }, storage: { whenDeleted: 'Delete' } }),
    startBuilder({ registries: site.registries }),
    startBuilder({ registries: site.registries }),
  ]);
  sides = { site, pool, lone, elsewhere };
});

describe('a default pool, which is rootless, against a lone daemon that runs as root', () => {
  compareSides(commonCases, () => sides);
});
