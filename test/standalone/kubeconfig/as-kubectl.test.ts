/** Real kubectl and the built bkpool get the same files and variables, and the servers must see the same from both. */
import { parse } from 'yaml';
import { writeFiles } from '../../support/cleanup.ts';
import { succeeded } from '../../support/process.ts';
import { refused, working } from './cases.ts';
import { ca } from './servers.ts';
import { config, execUser, newWorld, plugin } from './world.ts';

writeFiles('/var/run/secrets/kubernetes.io/serviceaccount', {
  token: 'of-pod',
  namespace: 'of-pod',
  'ca.crt': ca.cert,
});

/** Both begin by listing pods. */
const getPods = ['get', 'pods'];
const drain = ['drain', 'web-builder-0', '--no-wait'];

function seenOf(result) {
  const { requests, proxied, runs, refreshes, read } = succeeded(result);
  const saved = parse(read('config'))?.users[0].user['auth-provider']?.config;
  return { ...requests.find(({ path }) => path.endsWith('/pods')), proxied, runs, refreshes, saved };
}

test.concurrent.each(working)('%s', async (_name, arrange, expected) => {
  const { kubectl, bkpool } = await newWorld(arrange);
  const theirs = seenOf(await kubectl(getPods));
  expect(theirs).toMatchObject(expected);
  expect(seenOf(await bkpool(drain))).toEqual(theirs);
});

test.concurrent.each(refused)('both refuse %s', async (_name, arrange, message) => {
  const { kubectl, bkpool } = await newWorld(arrange);
  const [theirs, ours] = [await kubectl(getPods), await bkpool(drain)];
  expect(theirs.code).toBe(1);
  expect(theirs.requests.filter(({ path }) => path.endsWith('/pods'))).toEqual([]);
  expect(ours).toMatchObject({ code: 1, requests: [], output: expect.stringMatching(message) });
  expect(ours.output).not.toContain('SECRET');
});

test.concurrent('on a terminal, a plugin gets standard input and is heard', async () => {
  const { kubectl, bkpool } = await newWorld(({ a }) => ({
    files: { config: config(a, { user: execUser() }), plugin: plugin({ token: 't' }) },
  }));
  const [theirs, ours] = [await kubectl(getPods, { onTerminal: true }), await bkpool(drain, { onTerminal: true })];
  expect(ours).toMatchObject({ runs: theirs.runs, output: expect.stringContaining('Enter the code ABC') });
  expect(ours.runs).toMatchObject([{ terminal: true, info: { spec: { interactive: true } } }]);
});

test.concurrent('the last --context wins, across the verb', async () => {
  const { kubectl, bkpool } = await newWorld(({ a }) => ({
    files: { config: config(a) },
    flags: ['--context=staging'],
  }));
  const first = ['--context', 'nowhere'];
  expect(seenOf(await bkpool([...first, ...drain]))).toEqual(seenOf(await kubectl([...first, ...getPods])));
});

test.concurrent('a forwarded port takes the same way, as the same user', async () => {
  const { bkpool } = await newWorld(({ a, socks }) => {
    const cluster = { server: `https://api.internal:${a}/c-1`, 'proxy-url': `socks5://127.0.0.1:${socks}` };
    return { files: { config: config(a, { cluster, user: { token: 't', as: 'me', 'as-groups': ['x', 'y'] } }) } };
  });
  const { requests } = await bkpool(['routes']);
  const path = '/c-1/api/v1/namespaces/default/pods/web-builder-0/portforward';
  expect(requests.at(-1)).toEqual({ ...requests[0], path });
});

test.concurrent.each([
  ['a builder', ['web-builder-0'], false],
  ['a repo', ['--repo', 'shop'], true],
])('the question before resetting %s names the context and its server', async (_name, args, onTerminal) => {
  const { bkpool, ports } = await newWorld(({ a }) => ({ files: { config: config(a) } }));
  const { code, output, requests } = await bkpool(['reset', ...args], { onTerminal, input: 'n\n' });
  expect(output).toContain(`In context staging (https://127.0.0.1:${ports.a}), this `);
  expect([code, requests.filter(({ method }) => method !== 'GET')]).toEqual([1, []]);
});

test.concurrent('completion asks the cluster that the line names', async () => {
  const { bkpool } = await newWorld(({ a, b }) => ({ files: { config: config(a), other: config(b) } }));
  const { stdout, requests } = await bkpool(['__complete', 'drain', '--kubeconfig=other', '-nci', 'web']);
  expect([stdout, requests]).toMatchObject(['web-builder-0\n', [{ server: 'b', path: '/api/v1/namespaces/ci/pods' }]]);
});
