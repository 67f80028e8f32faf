import { LayerBook } from '../../../src/router/routes/layer-book.ts';

const shop = { group: 'main', key: 'shop' };
const built = (began, more = {}) => ({
  ...shop,
  layers: [],
  config: '{}',
  builder: 'b0',
  began,
  at: began + 5,
  ...more,
});
const beginnings = async (book) => [...(await book.currentOf(shop))].map(([name, { began }]) => `${name} ${began}`);

function twoRouters() {
  const [ours, theirs] = [new LayerBook(), new LayerBook()];
  ours.askOthersAbout = async (repo) => [JSON.parse(JSON.stringify(theirs.ownOf(repo)))];
  return [ours, theirs];
}

test("a repo's keys are the newest of any router, and none of another repo or group", async () => {
  const [ours, theirs] = twoRouters();
  ours.put(['app'], built(10));
  ours.put(['tests'], built(40));
  theirs.put(['app'], built(20));
  theirs.put(['tests'], built(30));
  theirs.put(['blog'], built(50, { key: 'blog' }));
  theirs.put(['arm'], built(50, { group: 'arm' }));
  expect(await beginnings(ours)).toEqual(['tests 40', 'app 20']);
});

test.each([shop, { group: 'main' }])('keys that another router outdates for %j stay so without it', async (scope) => {
  const [ours, theirs] = twoRouters();
  ours.put(['began before'], built(10));
  ours.put(['began after'], built(13));
  theirs.outdate(scope, 12);
  theirs.outdate(scope, 0);
  theirs.outdate({ group: 'main', key: 'blog' }, 99);
  theirs.outdate({ group: 'arm' }, 99);
  expect(await beginnings(ours)).toEqual(['began after 13']);
  ours.askOthersAbout = undefined;
  expect(await beginnings(ours)).toEqual(['began after 13']);
});
