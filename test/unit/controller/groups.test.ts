import { whyRefused } from '../../../src/controller/decisions/clients.ts';
import { deletionNote } from '../../../src/controller/decisions/deletion.ts';
import { aboutGroup } from '../../../src/controller/decisions/groups.ts';
import { openEgress } from '../../../src/controller/decisions/policies.ts';
import { builderBudget } from '../../../src/controller/resources/disruption-budget.ts';
import { builderLabels } from '../../../src/controller/resources/metadata.ts';
import { untrustedNetworkPolicy } from '../../../src/controller/resources/network-policy.ts';
import { clientIn, groupWith, poolWith } from './fixtures.ts';

const withPrs = (more = {}) => ({ groups: [{ name: 'prs', trust: 'Untrusted', ...more }] });
const prs = groupWith(withPrs(), 'prs');

test("a message about a group names it, and the group's own fields", () => {
  const problem = { reason: 'DiskFull', message: 'Raise spec.storage.size, or see spec.routing.' };
  expect(aboutGroup(groupWith(withPrs()), problem)).toEqual(problem);
  expect(aboutGroup(prs, problem).message).toBe('group prs: Raise spec.groups[prs].storage.size, or see spec.routing.');
});

test("the main group's budget passes over other groups' pods, and is as it was without them", () => {
  const selectorOf = (alone) => builderBudget(groupWith(), { lost: 0, alone }).spec.selector;
  expect(selectorOf(true).matchExpressions).toBeUndefined();
  expect(selectorOf(false).matchExpressions).toEqual([{ key: 'buildkitpool.dev/group', operator: 'DoesNotExist' }]);
});

test.each([
  [undefined, 'Trusted', undefined],
  ['Untrusted', 'Untrusted', undefined],
  ['Untrusted', 'Trusted', 'TrustNotAllowed'],
])('under a maxTrust of %s, a %s client gets %s', (maxTrust, trust, reason) => {
  const pool = poolWith({ clients: { namespaces: [{ name: 'forks', maxTrust }] } });
  expect(whyRefused(pool, clientIn('forks', { trust }))?.reason).toBe(reason);
});

test.each([
  [
    "its group's own",
    { storage: { whenDeleted: 'Delete' }, ...withPrs({ storage: { whenDeleted: 'Retain' } }) },
    false,
  ],
  ["the main group's", { storage: { whenDeleted: 'Delete' }, ...withPrs() }, true],
  ['no group of another trust', { storage: { whenDeleted: 'Delete' }, groups: [{ name: 'prs' }] }, false],
])('a claim follows %s whenDeleted', (_, spec, goes) => {
  const claim = { metadata: { uid: 'claim', labels: builderLabels(prs) } };
  expect(deletionNote(claim, poolWith(spec)) !== undefined).toBe(goes);
});

describe("an untrusted group's egress", () => {
  const ours = untrustedNetworkPolicy(prs, ['10.0.0.7', 'fd00::7']);

  test("leaves out the pool's pods and link-local addresses, in both families", () => {
    const [{ to }] = ours.spec.egress;
    expect(to.flatMap(({ ipBlock }) => ipBlock?.except ?? [])).toEqual(
      expect.arrayContaining(['169.254.0.0/16', 'fe80::/10', '10.0.0.7/32', 'fd00::7/128']),
    );
    expect(untrustedNetworkPolicy(groupWith(withPrs({ allowEgress: false }), 'prs'), []).spec.egress).toEqual([]);
  });

  const policy = (egress, podSelector = {}) => ({
    metadata: { name: 'theirs' },
    spec: { podSelector, policyTypes: ['Egress'], egress },
  });
  const notUntrusted = {
    matchExpressions: [{ key: 'buildkitpool.dev/trust', operator: 'NotIn', values: ['Untrusted'] }],
  };
  test.each([
    ['our own policy', ours, false],
    ['one that denies all', policy(undefined), false],
    ['one that allows all', policy([{}]), true],
    ['one that allows all to others', policy([{}], notUntrusted), false],
    ['one that allows DNS', policy([{ ports: [{ port: 53 }] }]), false],
    ['one that allows HTTP', policy([{ ports: [{ port: 80 }] }]), true],
    ['one that allows every address', policy([{ to: [{ ipBlock: { cidr: '0.0.0.0/0' } }] }]), true],
    ['one that allows a private range', policy([{ to: [{ ipBlock: { cidr: '10.0.0.0/8' } }] }]), false],
  ])('is said to be open by %s: %#', (_, one, isOpen) => {
    expect(openEgress(builderLabels(prs), [one])?.reason).toBe(isOpen ? 'EgressOpen' : undefined);
  });
});
