import { maxRoutes, RouteBook } from '../../../src/router/routes/route-book.ts';

const [minutes, days] = [60_000, 86_400_000];

function newBook() {
  const writes = [];
  const book = new RouteBook(() => 14 * days);
  book.store = {
    healthy: true,
    save: (route) => writes.push(route),
    remove: ({ key }) => writes.push({ removed: key }),
  };
  return { book, writes };
}

test('a build each second for an hour is six writes', () => {
  const { book, writes } = newBook();
  for (let now = 0; now < 60 * minutes; now += 1000) book.noteBuild('shop', 'b0', now);
  expect(writes).toHaveLength(6);
});

test('a move is written at once, and counted at the new home', () => {
  const { book, writes } = newBook();
  book.noteBuild('shop', 'b0', 0);
  book.noteBuild('shop', 'b1', 1);
  expect(writes.map(({ builder }) => builder)).toEqual(['b0', 'b1']);
  expect([book.reposOn('b0'), book.reposOn('b1')]).toEqual([0, 1]);
});

test('a full book records no new repo until old ones expire', () => {
  const { book } = newBook();
  for (let index = 0; index < maxRoutes; index++) book.noteBuild(`repo-${index}`, 'b0', index < 10 ? 0 : days);

  book.noteBuild('late', 'b0', days);
  expect([book.recording, book.get('late')]).toEqual([false, undefined]);

  book.expire(14 * days + 1);
  expect([book.recording, book.reposOn('b0')]).toEqual([true, maxRoutes - 10]);
});
