import { startFleet } from '../../support/fleet.ts';
import { announced, newBake, routeTo } from './bake.ts';

let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 3 });
});

const names = Array.from({ length: 300 }, (_, index) => `t${index}`);

// Each target has the builder ask for its files, which is more calls than a client's session takes at once.
test.each([
  ['with one key', ['b0']],
  ['with a shared context, spread over three builders', ['b0', 'b1', 'b2']],
])('a bake of 300 targets %s gives each its own result', async (_, homes) => {
  const routes = homes.map((home) => routeTo(home, fleet.builders, `matrix-of-${homes.length}`));
  const bake = newBake(
    Object.fromEntries(names.map((name, index) => [name, { context: 'app', route: routes[index % routes.length] }])),
    {
      'app/Dockerfile': 'FROM scratch\nARG NAME\nCOPY $NAME /result\n',
      ...Object.fromEntries(names.map((name) => [`app/${name}`, name])),
    },
  );

  const { files, output } = await bake.run(fleet.router);

  expect(files).toEqual(Object.fromEntries(names.map((name) => [`${name}/result`, name])));
  expect(announced(output)).toEqual(
    Object.fromEntries(routes.map((route, index) => [route, `${homes[index]} (home)`])),
  );
});
