import { variantName } from '../../../../src/repo-key/variant.ts';
import { cacheNames } from '../../../../src/router/remote-cache/names.ts';

test('cache names are image tags, and differ by repo, target, architecture, platform, file and directory', () => {
  const variants = [
    {},
    { target: 'test' },
    { platform: 'linux/arm64' },
    { filename: 'Other' },
    { 'vcs:localdir:context': 'api' },
    { 'vcs:localdir:context': '.', 'vcs:localdir:dockerfile': 'api' },
    { 'vcs:localdir:context': '.', 'vcs:localdir:dockerfile': 'web' },
    { 'input:context': 'https://host/repo.git#main:docs' },
    { 'input:context': 'https://host/repo.git?ref=main&subdir=jobs' },
    { context: 'https://host/repo.git#main:web', contextsubdir: 'admin' },
    { context: 'https://host/repo.git#main:web' },
  ];
  const names = [
    ...variants.map((attrs) => variantName('acme/shop', attrs, 'amd64')),
    variantName('acme/shop', {}, 'arm64'),
    ...['acme-shop', '../..', 'é;'.repeat(80)].map((key) => variantName(key, { target: 't'.repeat(200) }, 'amd64')),
  ];
  expect(new Set(names).size).toBe(names.length);
  for (const name of names) expect(name).toMatch(/^\w[\w.-]{0,127}$/);
  expect(variantName('acme/shop', { filename: 'Dockerfile', 'vcs:localdir:context': '.' }, 'amd64')).toBe(names[0]);
});

const namesOf = (options, imageNames = [], formerKey = 'acme/shop') =>
  cacheNames({ key: 'acme/shop', options, imageNames, former: { key: formerKey, options } }, 'amd64');

// As release 0.1.0 computed them.
test.each([
  [{}, 'acme/shop', 'acme-shop-amd64-79d9472435cd897a'],
  [{ 'vcs:localdir:context': '.', 'vcs:localdir:dockerfile': 'api' }, 'acme/shop', 'acme-shop-amd64-79d9472435cd897a'],
  [
    { 'vcs:localdir:context': 'api', 'vcs:localdir:dockerfile': 'api', target: 'test' },
    'acme/shop',
    'acme-shop-test-amd64-0b20a7d622abed0f',
  ],
  [
    { context: 'https://host/repo.git#main:web', contextsubdir: 'admin' },
    'acme/shop',
    'acme-shop-amd64-7f988d9443773c82',
  ],
  [{ 'input:context': 'https://host/repo.git#main:docs' }, 'ci', 'ci-amd64-e9907e04ee20cc83'],
])('a build with %j still reads the cache that it had under the key %s', (options, formerKey, name) => {
  expect(namesOf(options, ['acme/api'], formerKey).read).toContain(name);
});

test('where the directory is unknown, the image tells Dockerfiles apart, and a build with none finds the last', () => {
  const [api, web, unnamed] = [['acme/api:1'], ['acme/web:1'], []].map((images) => namesOf({}, images));
  expect(new Set([api.own, web.own, unnamed.own]).size).toBe(3);
  expect(namesOf({}, ['acme/api:2,acme/api:latest']).own).toBe(api.own);
  expect(api.written).toEqual([api.own, unnamed.own]);
});

test('where the directory is known, the image makes no difference', () => {
  const options = { 'vcs:localdir:context': 'api', 'vcs:localdir:dockerfile': 'api' };
  expect(namesOf(options, ['acme/api'])).toEqual(namesOf(options));
});
