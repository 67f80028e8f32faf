import fc from 'fast-check';
import { runs } from '../runs.ts';
import { keyFrom } from './clues.ts';

const check = (...args) => fc.assert(fc.property(...args), runs);
const madeOf = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 12 }).map((parts) => parts.join(''));

const name = fc.stringMatching(/^[a-z0-9][a-z0-9_-]{0,12}$/);
const path = fc.array(name, { minLength: 2, maxLength: 4 }).map((parts) => parts.join('/'));
const host = fc.constantFrom('github.com', 'gitlab.com', 'git.example.com', '10.0.0.7', 'gitserver');
const urlSource = fc.constantFrom('argument', 'vcs', 'context');

test('transport, login, port, case and suffix do not change the key', () => {
  check(host, path, fc.nat(65535), (host, path, port) => {
    const urls = [
      `https://${host}/${path}`,
      `HTTP://ci:token@${host.toUpperCase()}:${port}/${path.toUpperCase()}.git/`,
      `ssh://git@${host}:${port}/${path}.git`,
      `git@${host}:${path}.git`,
    ];
    const { key } = keyFrom('vcs', urls[0]);
    expect(urls.map((url) => keyFrom('vcs', url))).toEqual(urls.map(() => ({ key, source: 'vcs' })));
  });
});

test('on the public hosts, the key is the host and the whole path, so two repos never share one', () => {
  check(
    fc.constantFrom('github.com', 'gitlab.com', 'bitbucket.org'),
    fc.constantFrom('', 'a/', 'scm/'),
    path,
    (host, group, path) => {
      expect(keyFrom('vcs', `https://${host}/${group}${path}.git`).key).toBe(`${host}/${group}${path}`);
    },
  );
});

test('no password reaches the key, even if it is not escaped', () => {
  const password = madeOf('s3cr3t', '1', '/', ':', '@', '#', '?', '%', '.', '=');
  const dottedHost = host.filter((host) => host.includes('.'));
  check(urlSource, password, dottedHost, path, (source, password, host, path) => {
    const expected = keyFrom(source, `https://${host}/${path}.git`);
    expect(keyFrom(source, `https://ci:${password}@${host}/${path}.git?token=s3cr3t`)).toEqual(expected);
  });
});

test('nor on a host without a domain', () => {
  check(urlSource, madeOf('s3cr3t', '1', '/', ':', '%', '.', '='), (source, password) => {
    expect(keyFrom(source, `https://ci:${password}@gitserver/web/shop.git`).key).toBe('gitserver/web/shop');
  });
});

test('any text gives a refusal, or a short and printable key', () => {
  const source = fc.constantFrom('argument', 'server-name', 'vcs', 'context', 'image', 'client');
  const urlish = madeOf(
    'https://',
    'git@',
    'dev.azure.com',
    '.web',
    '/',
    ':',
    '%',
    '%00',
    '_git',
    '.git',
    '\n',
    '[',
    'x'.repeat(99),
  );
  check(source, fc.oneof(urlish, fc.string({ unit: 'binary' })), (source, text) => {
    const { key, refusal } = keyFrom(source, text);
    expect(key ?? refusal).toMatch(/^\P{Cc}+$/u);
    expect(Buffer.byteLength(key ?? '')).toBeLessThanOrEqual(256);
  });
});

// A pattern that backtracks would take hours over these, and stall every build on the router.
test.each(['a', '@', 'a.', '/', ':', '@a.', ' '])('a megabyte of "%s" gets an answer', (piece) => {
  for (const source of ['argument', 'vcs', 'context', 'image']) {
    for (const start of ['', 'https://', 'git@example.com:']) {
      const { key, refusal } = keyFrom(source, `${start}${piece.repeat(2 ** 20 / piece.length)}!`);
      expect((key ?? refusal).length).toBeLessThanOrEqual(256);
    }
  }
});
