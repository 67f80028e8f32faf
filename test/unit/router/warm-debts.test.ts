import { Debts } from '../../../src/router/hand-over/warm-debts.ts';

const layers = new Map([['main', { config: '{}' }]]);

test("a repo's layers are due while its mounts rest, and the mounts stay owed", () => {
  const debts = new Debts();
  debts.rest('shop', 5000, 0);
  debts.add({ key: 'shop', mounts: true });
  expect(debts.due(1000)).toEqual([]);

  debts.add({ key: 'shop', layers });
  const [debt] = debts.due(1000);
  expect(debt).toEqual({ key: 'shop', mounts: false, layers });
  debts.remove(debt);

  expect(debts.due(44_999)).toEqual([]);
  expect(debts.due(45_000)).toEqual([{ key: 'shop', mounts: true, layers: new Map() }]);
});

test('a pull request takes the debt of mounts once', () => {
  const debts = new Debts();
  debts.add({ key: 'shop', mounts: true });
  expect([debts.takeMounts('shop'), debts.takeMounts('shop'), debts.due(0)]).toEqual([true, false, []]);
});
