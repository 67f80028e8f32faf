/** Answers that a real API server cannot be made to give on cue. The rest is in test/cluster. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { KubeClient } from '../../../src/kube/client.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { WatchCache } from '../../../src/kube/watch-cache.ts';
import { createLogger } from '../../../src/telemetry/logger.ts';
import { cleanUp, onCleanUp } from '../../support/cleanup.ts';
import { eventually } from '../../support/eventually.ts';

const pod = (name, resourceVersion) => ({ metadata: { name, resourceVersion } });
const gone = { kind: 'Status', code: 410, reason: 'Expired' };

const list = (resourceVersion, items, more?) => (response) =>
  response.end(JSON.stringify({ items, metadata: { resourceVersion, continue: more } }));
const stream = (type, object) => (response) => response.end(`${JSON.stringify({ type, object })}\n`);
const refuse = (status) => (response) => response.writeHead(status.code).end(JSON.stringify(status));
const hang = () => {};

afterEach(cleanUp);

/** Gives the answers in turn, and the last one from then on. */
async function watchAgainst(answers, firstMs = 10) {
  const requests = [];
  const server = createServer((request, response) => {
    const query = new URL(request.url, 'http://api').searchParams;
    requests.push(
      query.has('watch') ? `watch ${query.get('resourceVersion')}` : `list ${query.get('continue') ?? ''}`.trim(),
    );
    (answers[requests.length - 1] ?? answers.at(-1))(response);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => server.close().closeAllConnections());

  const client = new KubeClient({ server: `http://127.0.0.1:${server.address().port}`, authorize: async () => ({}) });
  const timing = { watchSeconds: 25, silenceMs: 30_000, retry: { firstMs, maxMs: firstMs * 4 } };
  const changes = [];
  const cache = new WatchCache(client, kinds.pod, { log: createLogger('error'), timing }).onChange((now, before) =>
    changes.push(`${(now ?? before).metadata.name} ${now ? (before ? 'changed' : 'added') : 'deleted'}`),
  );
  onCleanUp(() => cache.stop());
  await cache.start();
  return { cache, requests, changes };
}

test.each([
  ['as a status', refuse(gone)],
  ['in the stream', stream('ERROR', gone)],
])('410 Gone %s causes one list, which tells what was missed', async (_how, expired) => {
  const first = list('3', [pod('a', '1'), pod('b', '2'), pod('c', '3')]);
  const { cache, requests, changes } = await watchAgainst([
    first,
    expired,
    list('9', [pod('a', '1'), pod('c', '8')]),
    hang,
  ]);
  await eventually(() => requests.length === 4);
  expect(requests).toEqual(['list', 'watch 3', 'list', 'watch 9']);
  expect(changes.slice(3)).toEqual(['b deleted', 'c changed']);
  expect(cache.get({ name: 'b' })).toBeUndefined();
});

test('after any other failure the watch resumes from the last version seen, with no list', async () => {
  const torn = (response) => response.end('{"type": "ADD');
  const faults = [stream('BOOKMARK', pod('', '7')), refuse({ code: 500 }), torn, (response) => response.destroy()];
  const { requests, changes } = await watchAgainst([list('3', []), ...faults, stream('ADDED', pod('a', '8')), hang]);
  await eventually(() => requests.length === 7);
  expect(requests).toEqual(['list', 'watch 3', 'watch 7', 'watch 7', 'watch 7', 'watch 7', 'watch 8']);
  expect(changes).toEqual(['a added']);
});

test.each([
  ['says Gone to everything', refuse(gone)],
  ['ends every watch at once', (response) => response.end()],
])('a server that %s causes no hot loop', async (_what, answer) => {
  const began = performance.now();
  const { requests } = await watchAgainst([list('1', []), answer], 100);
  await sleep(600);
  await eventually(() => requests.length > 2);
  expect(requests.length).toBeLessThanOrEqual(3 + (performance.now() - began) / 100);
});

test('a list in pages is synced only when it is whole', async () => {
  const { cache, requests } = await watchAgainst([
    list('2', [pod('a', '1')], 'next'),
    list('2', [pod('b', '2')]),
    hang,
  ]);
  expect(requests.slice(0, 2)).toEqual(['list', 'list next']);
  expect(cache.list()).toMatchObject([{ kind: 'Pod', ...pod('a', '1') }, pod('b', '2')]);
});
