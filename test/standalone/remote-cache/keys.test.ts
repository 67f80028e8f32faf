/** With no remote cache, layers follow a repo together with their cache keys. */
import { checkout, poolLines } from '../../support/build.ts';
import { tools } from '../../support/clients.ts';
import { registryRequest } from '../../support/images.ts';
import { buildImage, fleet, image, installed, keyExports, keysExported, moveTo, routerFor } from './moves.ts';
import { buildProject, project } from './projects.ts';

test.each(tools)('with %s, fresh clones find every stage of two targets cached at the new home', async (tool) => {
  const [old, next] = fleet.builders;
  const router = await routerFor(old);
  const buildClone = async (version, target?) =>
    buildImage(router, tool, { tool, target, context: await checkout('https://git.test/shop.git', project(version)) });
  const tests = await buildClone('v1', 'tests');
  await keysExported(router, tool);
  const app = await buildClone('v1');

  await moveTo(router, tool, next);
  const [sameTests, sameApp, changed] = [
    await buildClone('v1', 'tests'),
    await buildClone('v1'),
    await buildClone('v2'),
  ];

  expect(sameTests).toMatchObject({ builder: 'b1', ran: [], files: tests.files });
  expect(sameApp).toMatchObject({ builder: 'b1', ran: [], files: app.files });
  expect(changed).toMatchObject({ builder: 'b1', ran: ['compile'] });
  expect(installed(changed)).toBe(installed(app));
  for (const { output } of [app, sameApp, changed]) {
    expect(poolLines(output)).toHaveLength(1);
    expect(output).not.toMatch(/importing cache|exporting cache|ERROR/);
  }
});

test('an image has the compression that it asks for, also in layers that an earlier build made', async () => {
  const router = await routerFor(fleet.builders[0]);
  await buildProject(router, { route: 'zstd' });
  await buildProject(router, { route: 'zstd', args: image('zstd', ',compression=zstd') });
  await buildImage(router, 'zstd', { target: 'tests' });

  const args = image('zstd', ',compression=zstd,oci-mediatypes=true,push=true');
  const { ran } = await buildProject(router, { route: 'zstd', target: 'compile', args });

  const headers = { accept: 'application/vnd.oci.image.manifest.v1+json' };
  const { layers } = await (await registryRequest(fleet.registry, 'zstd/manifests/latest', { headers })).json();
  expect(ran).toEqual([]);
  expect(layers.slice(1).map(({ mediaType }) => mediaType.split('+')[1])).toEqual(['zstd', 'zstd', 'zstd']);
  expect(await keyExports(router, { result: 'exported' })).toBe(0);
});
