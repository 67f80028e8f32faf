import { clientCache } from '../conformance/cases/caches.ts';
import { entitledCases } from '../conformance/cases/entitlements.ts';
import { startSite } from '../conformance/site.ts';
import { commonCases, compareSides } from '../conformance/suite.ts';
import { startBuilder } from '../support/builder.ts';
import { startFleet } from '../support/fleet.ts';
import { startAzure } from '../support/stores/azure.ts';
import { startS3 } from '../support/stores/s3.ts';

let site, s3, azure;
beforeAll(async () => {
  [site, s3, azure] = await Promise.all([startSite('127.0.0.1'), startS3(), startAzure()]);
});

function sidesWith(entitlements) {
  let sides;
  beforeAll(async () => {
    const builder = { registries: site.registries, env: azure.trustEnv, entitlements };
    const [lone, elsewhere, { router }] = await Promise.all([
      startBuilder(builder),
      startBuilder(builder),
      startFleet({ builders: 2, registry: site.mirror, builder }),
    ]);
    sides = { site, lone, elsewhere, pool: router };
  });
  return () => sides;
}

const cloudCache = (type, store) =>
  clientCache(type, (_, name) => ({ to: `${store().option},name=${name}`, from: `${store().option},name=${name}` }));

describe('with no entitlements', () => {
  compareSides([...commonCases, cloudCache('s3', () => s3), cloudCache('azblob', () => azure)], sidesWith([]));
});

describe('with entitlements', () => {
  compareSides(entitledCases, sidesWith(['network.host', 'security.insecure']));
});
