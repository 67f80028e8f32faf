import { setTimeout as sleep } from 'node:timers/promises';
import { KubeClient } from '../../../src/kube/client.ts';
import { Elector } from '../../../src/kube/elector.ts';
import { within } from '../../../src/util/timing.ts';
import { createLogger } from '../../../src/telemetry/logger.ts';
import { adminCredentials, ensureNamespace, kube, unique } from '../../support/cluster/api.ts';

const namespace = unique('election');
const log = createLogger('error');

beforeAll(() => ensureNamespace(namespace));

test('one candidate leads at a time: a leader that is cut off gives up before another takes over', async () => {
  const history = [];
  let isCutOff = false;
  const hanging = new KubeClient({
    ...adminCredentials,
    authorize: () => (isCutOff ? new Promise(() => {}) : adminCredentials.authorize()),
  });
  function candidate(identity, client) {
    const onLost = () => history.push(`${identity} gave up`);
    const elector = new Elector(client, {
      lease: { namespace, name: 'leader' },
      identity,
      log,
      onLost,
      leaseSeconds: 6,
    });
    return { elector, leads: elector.acquire().then(() => history.push(`${identity} leads`)) };
  }

  await candidate('a', hanging).leads;
  const b = candidate('b', kube);
  await sleep(7000);
  expect(history).toEqual(['a leads']);

  isCutOff = true;
  await b.leads;
  await b.elector.release();
  const c = candidate('c', kube);
  await within(4000, c.leads);
  await c.elector.release();
  hanging.close();
  expect(history).toEqual(['a leads', 'a gave up', 'b leads', 'c leads']);
});
