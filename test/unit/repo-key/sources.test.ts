import { keyOf } from '../../../src/repo-key/index.ts';
import { keyFrom, noClues, withClue } from './clues.ts';

test.each([
  ['argument', 'shop/checkout', 'shop/checkout'],
  ['argument', 'git@bitbucket.org:acme/shop.git', 'bitbucket.org/acme/shop'],
  ['server-name', 'Shop.buildkit.example.com', 'shop'],
  ['vcs', 'https://github.com/acme/shop.git', 'github.com/acme/shop'],
  ['vcs', 'https://github.com/acme/shop', 'github.com/acme/shop'],
  ['vcs', 'HTTPS://GitHub.com/Acme/Shop.git/', 'github.com/acme/shop'],
  ['vcs', 'git@github.com:acme/shop.git', 'github.com/acme/shop'],
  ['vcs', 'ssh://git@github.com:22/acme/shop.git', 'github.com/acme/shop'],
  ['vcs', 'https://x-token-auth:s3cr3t@bitbucket.org/acme/shop.git', 'bitbucket.org/acme/shop'],
  ['vcs', 'https://xxxxx:xxxxx@gitlab.com/acme/web/shop.git', 'gitlab.com/acme/web/shop'],
  ['vcs', 'https://git.example.com/scm/WEB/shop.git', 'git.example.com/web/shop'],
  ['vcs', 'ssh://git@git.example.com:7999/web/shop.git', 'git.example.com/web/shop'],
  ['context', 'https://github.com/acme/shop.git#release/2.x:services/api', 'github.com/acme/shop'],
  ['context', 'https://github.com/acme/shop.git?ref=main&subdir=api', 'github.com/acme/shop'],
  ['image', 'registry.example.com:5000/team/shop:1.4.2', 'registry.example.com:5000/team/shop'],
  ['image', 'acme/shop:pr-17,acme/shop:latest', 'docker.io/acme/shop'],
  ['image', 'docker.io/acme/shop', 'docker.io/acme/shop'],
  ['argument', 'Shop:API', 'Shop:API'],
  ['argument', 'shop@v2', 'shop@v2'],
  ['argument', '@acme/shop', '@acme/shop'],
  ['argument', 'github.com:acme/shop.git', 'github.com/acme/shop'],
  ['argument', 'ci:s3cr3t@github.com/acme/shop', 'github.com/acme/shop'],
  ['argument', 'https://ci:s3cr3t@git.example.com', 'git.example.com'],
  ['server-name', 'shop.web.web.svc.', 'shop'],
  ['vcs', '/srv/git/shop.git', '/srv/git/shop'],
  ['vcs', 'file:///srv/git/shop/.git', '/srv/git/shop'],
  ['vcs', 'work:acme/shop.git', 'work/acme/shop'],
  ['vcs', 'codecommit://ci@shop', 'codecommit/shop'],
  ['context', 'git@github.com:acme/shop.git#main', 'github.com/acme/shop'],
  ['context', 'github.com/acme/shop#main', 'github.com/acme/shop'],
  ['context', 'git://127.0.0.1:9418/shop', '127.0.0.1/shop'],
  ['context', 'https://github.com/acme/shop.git#shop@1.2:packages/@acme/api', 'github.com/acme/shop'],
  ['image', 'shop', 'docker.io/library/shop'],
  ['image', 'index.docker.io/library/shop:1', 'docker.io/library/shop'],
  ['image', `localhost/shop:1@sha256:${'a'.repeat(64)}`, 'localhost/shop'],
  ['image', '[::1]:5000/shop', '[::1]:5000/shop'],
  ['image', ', acme/web/shop', 'docker.io/acme/web/shop'],
  ['client', 'laptop', 'laptop'],
])('%s %s gives %s', (source, text, key) => {
  expect(keyFrom(source, text)).toEqual({ key, source });
  expect(keyFrom('argument', key)).toEqual({ key, source: 'argument' });
});

test.each([
  ['argument', ''],
  ['argument', '  '],
  ['server-name', 'buildkit.example.com'],
  ['server-name', 'web.web'],
  ['server-name', 'a.b.buildkit.example.com'],
  ['server-name', 'shop.example.org'],
  ['vcs', '../shop'],
  ['vcs', 'https://github.com/'],
  ['context', 'https://example.com/context.tar.gz'],
  ['context', 'http://buildkit-session/x1y2'],
  ['context', 'local:context'],
  ['image', '*'],
  ['image', 'ci:s3cr3t@registry.example.com/shop'],
])('%s "%s" names no repo', (source, text) =>
  expect(keyFrom(source, text)).toEqual({ key: 'agents', source: 'client' }),
);

test.each([
  [{ 'input:context': 'https://github.com/acme/shop.git#main:api' }, 'github.com/acme/shop'],
  [{ 'input:context': 'https://github.com/acme/shop?ref=main' }, 'github.com/acme/shop'],
  [{ contextkey: 'source', source: 'git@github.com:acme/shop.git' }, 'github.com/acme/shop'],
  [{ contextkey: 'constructor' }, 'agents'],
  [{ context: 'https://example.com/context.tar', 'input:context': 'https://github.com/acme/shop.git' }, 'agents'],
  [{ 'context:docs': 'https://github.com/acme/docs.git' }, 'agents'],
])('the options %j give the key %s', (attrs, key) => expect(keyOf({ ...noClues, attrs }).key).toBe(key));

test('each source outranks those after it', () => {
  let clues = noClues;
  for (const [source, text] of [
    ['image', 'acme/shop'],
    ['context', 'git://example.com/shop'],
    ['vcs', 'git@example.com:shop'],
    ['server-name', 'shop.web'],
    ['argument', 'shop'],
  ]) {
    clues = withClue(clues, source, text);
    expect(keyOf(clues).source).toBe(source);
  }
});

test('a key may have 256 bytes', () => expect(keyFrom('argument', 'é'.repeat(128))).toHaveProperty('key'));

test.each([
  ['argument', `${'é'.repeat(128)}x`, /BUILDKIT_POOL_ROUTE is too long \(257 bytes\)/],
  ['argument', 'shop\n', /control characters/],
  ['argument', 'shop\u202e', /control characters/],
  ['vcs', 'https://example.com/shop%1b[2J', /git remote holds control characters/],
  ['client', '', /certificate has no name/],
])('refusal %#, of a bad %s, gives the reason and the remedy', (source, text, reason) => {
  const { refusal } = keyFrom(source, text);
  expect(refusal).toMatch(reason);
  expect(refusal).toMatch(/^[ -~]+ Set the build argument BUILDKIT_POOL_ROUTE/);
});
