import { deletionNote, goesWithPool } from '../../../src/controller/decisions/deletion.ts';
import { whyNotOurs } from '../../../src/controller/decisions/ownership.ts';
import { profiles } from '../../../src/controller/decisions/renewal.ts';
import { formerIdentity } from '../../../src/controller/decisions/restore.ts';
import { clientSecretMetadata, tlsSecret } from '../../../src/controller/resources/secrets.ts';
import { readBundle } from '../../../src/pki/inspect.ts';
import { createAuthority, issueCertificate } from '../../../src/pki/issue.ts';
import { clientIn, now, poolWith } from './fixtures.ts';

const pool = poolWith();
const client = clientIn('ci');
const renamed = (metadata) => ({ ...client, metadata: { ...client.metadata, ...metadata } });
const [ca, otherCa] = await Promise.all(
  ['ca', 'other'].map((name) => createAuthority({ name, now, lifetimeMs: 1e11 })),
);

async function secretOf({ holder = renamed({ uid: 'former' }), signer = ca, noted = 'before', owned = false } = {}) {
  const pair = await issueCertificate(signer, { ...profiles.client(pool, holder), now });
  const metadata = { ...clientSecretMetadata(pool, client, noted), uid: 'now', ...(!owned && { ownerReferences: [] }) };
  return tlsSecret(metadata, { ...pair, trust: '' });
}

test.each([
  ['was restored', {}, [], 'former'],
  ['was restored by a tool that mends owners', { owned: true }, [], 'former'],
  ['was restored from a backup of release 0.1.0', { noted: '' }, [], 'former'],
  ['is a living one of release 0.1.0', { noted: '', owned: true }, [], undefined],
  ['was orphaned by a deleted client', { noted: 'now' }, [], undefined],
  ['is forged', { signer: otherCa }, [], undefined],
  ["is another client's", { holder: renamed({ name: 'other' }) }, [], undefined],
  ['is a clone of one that is in use', {}, [renamed({ uid: 'former' })], undefined],
])("a client's identity, when its Secret %s", async (_name, secret, others, identity) => {
  const known = { issuers: readBundle(ca.certificate), clients: [client, ...others] };
  expect(formerIdentity(client, await secretOf(secret), known)).toBe(identity);
});

test('a client adopts a Secret that has no owner only if the certificate names it', async () => {
  const desired = { metadata: clientSecretMetadata(pool, client) };
  expect(whyNotOurs(desired, await secretOf())).toBeUndefined();
  expect(whyNotOurs(desired, await secretOf({ holder: renamed({ name: 'other' }) })).reason).toBe('NameConflict');
});

describe('a volume', () => {
  const deleting = poolWith({ storage: { whenDeleted: 'Delete' } });
  const successor = { ...deleting, metadata: { uid: 'successor' } };
  const plain = { metadata: { uid: 'claim' } };
  const annotations = { 'buildkitpool.dev/deleted-with': deletionNote(plain, deleting) };
  const noted = { metadata: { uid: 'claim', annotations } };

  test.each([
    ['stays while its pool does', noted, { present: deleting }, false],
    ['goes with it', plain, { deleted: deleting }, true],
    ['unless that was just taken back', noted, { deleted: pool }, false],
    ['goes if nobody saw the pool go', noted, {}, true],
    ['even if another has taken its name', noted, { present: successor }, true],
    ['stays if it was to be retained', plain, {}, false],
    ['stays if it is restored ahead of its pool', { metadata: { uid: 'restored', annotations } }, {}, false],
  ])('%s', (_name, claim, pools, goes) => expect(goesWithPool(claim, pools)).toBe(goes));
});
