/** The same cases as for the newest daemon alone, with what else may change a build's path. */
import { startSite } from '../conformance/site.ts';
import { commonCases, compareSides } from '../conformance/suite.ts';
import { startBuilder } from '../support/builder.ts';
import { startFleet } from '../support/fleet.ts';
import { startS3 } from '../support/stores/s3.ts';

describe.each([
  ['the oldest supported daemon', { release: 'oldest' }],
  ['a remote cache', { hasRemoteCache: true }],
  ['a client whose every option is checked', { clients: [{ name: 'ci', repos: ['*'], maxBuilds: 1 }] }],
])('with %s', (_, { release, hasRemoteCache, clients }) => {
  let sides;
  beforeAll(async () => {
    const [site, s3] = await Promise.all([startSite('127.0.0.1'), startS3()]);
    const builder = { registries: site.registries, env: s3.env, release };
    const config = { clients, ...(hasRemoteCache && { cache: { remote: s3.remote } }) };
    const [lone, elsewhere, { router }] = await Promise.all([
      startBuilder(builder),
      startBuilder(builder),
      startFleet({ builders: 2, registry: site.mirror, builder, router: { config } }),
    ]);
    sides = { site, lone, elsewhere, pool: router, hasRemoteCache };
  });
  compareSides(commonCases, () => sides);
});
