import { clientsOfFile, clientsOfPool } from '../../../src/router/config/clients.ts';

const stored = (uid) => ({ name: 'any', uris: [`urn:uuid:${uid}`] });
const ofJob = (uid) => ({ ...stored(uid), job: { id: '1', subject: 'main' } });

test('settings and a file as the first release wrote them give each certificate all repos, and no limit', () => {
  const pool = clientsOfPool({ clients: [{ uid: 'u1', name: 'ops', role: 'admin' }] });
  const file = clientsOfFile({ admins: ['ops'], clients: [] }, {});
  const rights = [pool.rightsOf(stored('u1')), file.rightsOf({ name: 'ops' }), file.rightsOf({ name: 'ci' })];
  expect(rights.map(({ role, trust, repos, maxBuilds }) => [role, trust, repos, maxBuilds])).toEqual([
    ['admin', 'Trusted', undefined, undefined],
    ['admin', 'Trusted', undefined, undefined],
    ['build', 'Trusted', undefined, undefined],
  ]);
  expect([pool.tokenClients, file.tokenClients]).toEqual([[], []]);
});

test("a pool's client has either a stored certificate or jobs", () => {
  const { rightsOf, tokenClients } = clientsOfPool({
    clients: [{ uid: 'u1', name: 'ci', role: 'build' }],
    restrictedClients: [{ uid: 'u2', name: 'jobs', namespace: 'team', role: 'build', trust: 'Untrusted', oidc: {} }],
  });
  const ids = [stored('u1'), ofJob('u1'), stored('u2'), ofJob('u2'), ofJob('u3')].map(
    (identity) => rightsOf(identity)?.id,
  );
  expect(ids).toEqual(['u1', undefined, undefined, 'u2', undefined]);
  expect(tokenClients).toMatchObject([{ fullName: 'team/jobs', uris: ['urn:uuid:u2'], lifetimeMs: 3_600_000 }]);
});
