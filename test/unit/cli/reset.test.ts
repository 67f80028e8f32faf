import { planReset } from '../../../src/cli/reset.ts';

const scoped = (scope) => ({ cache: { mounts: { scope } } });
const [own, shared] = [scoped('Repo'), scoped('Shared')];

function plan(spec, groups) {
  const all = groups.map((group) => ({ spec: { group } }));
  const { routes, except } = planReset({ metadata: { name: 'web' }, spec }, 'shop', all);
  return [routes.map(({ spec }) => spec.group), except];
}

test.each([
  ['a pool with the defaults', {}, [undefined], [undefined], ''],
  ['a group that inherits them', { groups: [{ name: 'arm' }] }, [undefined, 'arm'], [undefined, 'arm'], ''],
  [
    'a group that shares',
    { groups: [{ name: 'prs', ...shared }] },
    [undefined, 'prs'],
    [undefined],
    ', except in the group prs, whose repos share theirs',
  ],
  [
    'a group that shares, and never built the repo',
    { groups: [{ name: 'prs', ...shared }] },
    [undefined],
    [undefined],
    '',
  ],
  [
    'the one group that does not share',
    { ...shared, groups: [{ name: 'arm' }, { name: 'prs', ...own }] },
    [undefined, 'arm', 'prs'],
    ['prs'],
    ', except in the groups main, arm, whose repos share theirs',
  ],
])("reset --repo goes by each group's scope: %s", (_, spec, groups, emptied, except) => {
  expect(plan(spec, groups)).toEqual([emptied, except]);
});

test.each([
  [shared, [undefined], 'the repos of pool web share their cache mounts'],
  [{ groups: [{ name: 'prs', ...shared }] }, ['prs'], 'the repos of the group prs share their cache mounts'],
  [{}, [], 'pool web has no route for shop'],
])('reset --repo is refused where it would empty nothing: %j', (spec, groups, message) => {
  expect(() => plan(spec, groups)).toThrow(message);
});
