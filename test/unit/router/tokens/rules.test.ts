import { tokenLimits } from '../../../../src/api/router-limits.ts';
import { oldestOfBusiest, Rate } from '../../../../src/router/tokens/rate.ts';
import { describeMisfits, rank } from '../../../../src/router/tokens/rules.ts';

const client = (oidc, more = {}) => ({
  name: 'a',
  fullName: 'ns/a',
  trust: 'Trusted',
  oidc: { claims: {}, ...oidc },
  ...more,
});

test.each([
  ['a number', { id: ['17'] }, { id: 17 }, true],
  ['a boolean', { safe: ['true'] }, { safe: true }, true],
  ['any item of a list', { groups: ['ops'] }, { groups: ['dev', 'ops'] }, true],
  ['a name with dots and slashes', { 'oidc.ci.com/id': ['1'] }, { 'oidc.ci.com/id': '1' }, true],
  ['a pointer', { '/a.io/b~1c': ['1'] }, { 'a.io': { 'b/c': '1' } }, true],
  ['an object', { id: ['*'] }, { id: {} }, false],
  ['null', { id: ['*'] }, { id: null }, false],
  ['a missing claim', { id: ['*'] }, {}, false],
  ['what every object has', { '/constructor/name': ['*'] }, {}, false],
  ['one claim of two', { a: ['1'], b: ['1'] }, { a: '1', b: '2' }, false],
])('%s matches: %j against %j is %s', (_, claims, token, expected) => {
  expect(rank([client({ claims })], token)[0].faults.length === 0).toBe(expected);
});

test.each([
  [{ r: 'Acme/Shop' }, undefined, { repo: 'git.io/acme/shop' }],
  [{ r: 'x@bank.io/vault' }, undefined, { repo: 'git.io/x@bank.io/vault' }],
  [{ r: '$&{r}' }, undefined, { repo: 'git.io/$&{r}' }],
  [{ r: 'acme/shop' }, ['git.io/acme/shop/*'], { repo: 'git.io/acme/shop' }],
  [{ r: 'acme/shop' }, ['git.io/bank/*'], { faults: [expect.stringContaining('not among')] }],
  [{ r: '' }, undefined, { faults: [expect.stringContaining('no claim r')] }],
  [{ r: ['a'] }, undefined, { faults: [expect.stringContaining('no claim r')] }],
  [{ r: 'a\nb' }, undefined, { faults: [expect.stringContaining('control characters')] }],
])('git.io/{r} with %j, within %j, gives %j', (claims, repos, expected) => {
  expect(rank([client({ repo: 'git.io/{r}' }, { repos })], claims)).toEqual([
    { client: expect.anything(), faults: [], ...expected },
  ]);
});

test('a trusted client wins, then the first by name, and one that does not admit the token comes last', () => {
  const named = (fullName, trust, claims = {}) => client({ claims }, { fullName, name: fullName.split('/')[1], trust });
  const clients = [
    named('a/a', 'Trusted', { x: ['1'] }),
    named('a/b', 'Untrusted'),
    named('a/d', 'Trusted'),
    named('z/c', 'Trusted'),
  ];
  expect(rank(clients, {}).map(({ client }) => client.fullName)).toEqual(['z/c', 'a/d', 'a/b', 'a/a']);
});

test('a refusal is short, whatever the token and however many clients there are', () => {
  const clients = Array.from({ length: 100 }, () => client({ claims: { sub: ['secret-pattern'] } }));
  const text = describeMisfits(rank(clients, { sub: 'x\n'.repeat(5000) }));
  expect(text.split('\n')).toHaveLength(5);
  expect(text.length).toBeLessThan(1000);
  expect(text).not.toContain('secret-pattern');
});

test("an address is served its share, then told why, then dropped, and takes nothing from another's", () => {
  const [rate, { perAddress, inAll, windowMs }] = [new Rate(), tokenLimits.rate];
  const tally = (count, addressOf, now) => {
    const counts = { serve: 0, refuse: 0, drop: 0 };
    for (let index = 0; index < count; index++) counts[rate.next(addressOf(index), now)]++;
    return counts;
  };
  expect(tally(10_000, () => 'flood', 0)).toEqual({
    serve: perAddress,
    refuse: perAddress,
    drop: 10_000 - 2 * perAddress,
  });
  expect(rate.next('job', 1)).toBe('serve');
  expect(tally(10_000, String, windowMs)).toEqual({ serve: inAll, refuse: 0, drop: 10_000 - inAll });
  expect(rate.next('flood', 2 * windowMs)).toBe('serve');
});

test("a new connection takes the place of the busiest address's oldest", () => {
  expect(oldestOfBusiest(new Map(['job', 'flood', 'other', 'flood'].entries()))).toBe(1);
  expect(oldestOfBusiest(new Map(['a', 'b'].entries()))).toBe(0);
});
