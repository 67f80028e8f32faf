import { whyRefused } from '../../../src/controller/decisions/clients.ts';
import { conditionsOf, readiness } from '../../../src/controller/decisions/conditions.ts';
import { whyNotOurs } from '../../../src/controller/decisions/ownership.ts';
import { clientSecretMetadata } from '../../../src/controller/resources/secrets.ts';
import { routerService } from '../../../src/controller/resources/services.ts';
import { after, clientIn, now, poolWith } from './fixtures.ts';

test.each([
  ['ci', 'admin', undefined],
  ['team', 'build', undefined],
  ['team', 'admin', 'RoleNotAllowed'],
  ['ops', 'admin', undefined],
  ['other', 'build', 'NamespaceNotAllowed'],
])('a client in %s with the role %s: %s', (namespace, role, reason) => {
  const pool = poolWith({ clients: { namespaces: [{ name: 'team' }, { name: 'ops', maxRole: 'admin' }] } });
  expect(whyRefused(pool, clientIn(namespace, { role }))?.reason).toBe(reason);
});

describe('an object of the same name', () => {
  const { metadata } = routerService(poolWith());
  const [owner] = metadata.ownerReferences;

  test.each([
    ['is ours', {}, undefined],
    ['was restored without its owner', { ownerReferences: [] }, undefined],
    [
      'was restored by a tool that relabels',
      { ownerReferences: [], labels: { ...metadata.labels, 'app.kubernetes.io/instance': 'app' } },
      undefined,
    ],
    ['is left from an earlier pool', { ownerReferences: [{ ...owner, uid: 'earlier' }] }, 'Progressing'],
    ["is another pool's", { ownerReferences: [{ ...owner, uid: 'other', name: 'other' }] }, 'NameConflict'],
    ["is nobody's", { ownerReferences: [], labels: { 'app.kubernetes.io/instance': 'web' } }, 'NameConflict'],
  ])('%s', (_name, change, reason) => {
    expect(whyNotOurs({ metadata }, { metadata: { ...metadata, ...change } })?.reason).toBe(reason);
  });

  test('is not adopted by a client for its labels, since it may belong to another', () => {
    const secret = clientSecretMetadata(poolWith(), clientIn('ci'));
    expect(whyNotOurs({ metadata: secret }, { metadata: { ...secret, ownerReferences: [] } }).reason).toBe(
      'NameConflict',
    );
  });
});

test('what needs a person comes before what needs time', () => {
  const problems = [{ reason: 'Progressing' }, { reason: 'CacheCorrupt' }];
  expect(readiness(problems, '')).toEqual([
    { type: 'Ready', status: 'False', reason: 'CacheCorrupt' },
    { type: 'Stalled', status: 'True', reason: 'CacheCorrupt' },
  ]);
});

test("a condition's time changes only with its status", () => {
  const waiting = (message: string) => readiness([{ reason: 'Progressing', message }], '');
  const pool = { ...poolWith(), status: { conditions: conditionsOf(poolWith(), waiting('one'), now) } };
  const timeOf = (verdicts) => conditionsOf(pool, verdicts, after(5000))[0].lastTransitionTime;
  expect([timeOf(waiting('two')), timeOf(readiness([], 'done'))]).toEqual([
    '2030-01-01T00:00:00Z',
    '2030-01-01T00:00:05Z',
  ]);
});
