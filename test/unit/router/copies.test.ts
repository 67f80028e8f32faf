import { asUsedUntil, isUsedSince, namesIn, usedLast, waysToOpen } from '../../../src/router/hand-over/copies.ts';

const copy = (lastUsedAt, inUse = false) => ({ id: 'shop/npm', hasBase: false, lastUsedAt, inUse });

test('the copy that was used last is one that is open, or else the latest', () => {
  expect(usedLast([copy(1), copy(3), copy(2)])).toEqual(copy(3));
  expect(usedLast([copy(1, true), copy(3)])).toEqual(copy(1, true));
  expect(usedLast([])).toBeUndefined();
});

test.each([
  [[], false],
  [[copy(1), copy(2)], false],
  [[copy(1), copy(3)], true],
  [[copy(1, true)], true],
])('%j were used after time 2: %s', (copies, expected) => expect(isUsedSince(copies, copy(2))).toBe(expected));

test.each([
  ['as its daemon says, if that is within a build', 8, 6],
  ["when the repo's last build ended, if it was measured later", 4, 4],
  ['when it came, if no build has run there since', 1, 2],
])('a copy was used %s', (_, lastBuildEnd, lastUsedAt) => {
  expect(asUsedUntil(lastBuildEnd, [{ ...copy(6), createdAt: 2 }])).toMatchObject([{ lastUsedAt }]);
});

test('mounts of one id are apart if only one has a base, and that one needs a known owner', () => {
  const [plain, based] = namesIn([copy(1), copy(2), { ...copy(3), hasBase: true }]);
  const owned = ['shop/npm', 'shop/other'].map((id) => ({ id, uid: 1000, gid: 1000, mode: 0o755 }));
  expect(waysToOpen(plain, owned)).toEqual([{ id: 'shop/npm' }]);
  expect(waysToOpen(based, owned)).toEqual([owned[0]]);
  expect(waysToOpen(based)).toEqual([]);
});
