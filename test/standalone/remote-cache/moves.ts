/** Repos that move between builders with no remote cache. */
import { join } from 'node:path';
import { tempDir } from '../../support/cleanup.ts';
import { startFleet } from '../../support/fleet.ts';
import { buildProject } from './projects.ts';

export let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 2 });
  await fleet.router.kill();
});

const routers = [];
export async function routerFor(builder, config = {}) {
  const usual = { stateFile: join(tempDir(), 'routes.json'), cache: { mounts: { helperImage: 'busybox' } } };
  routers.push(await fleet.newRouter({ builders: [builder], config: { ...usual, ...config } }));
  return routers.at(-1);
}
afterEach(() => Promise.all(routers.splice(0).map((router) => router.kill())));

export const image = (route, more = '') => ['--output', `type=image,name=${fleet.registry.host}/${route}${more}`];

/** Only a repo that makes images has its keys exported. */
export const buildImage = (router, route, options = {}) =>
  buildProject(router, { route, ...options, args: [...image(route), ...(options.args ?? [])] });

export const keysExported = (router, key, count = 1) => router.logged({ message: 'cache keys exported', key }, count);

export const keyExports = (router, labels?) => router.metric('bkpool_hand_over_exports_total', labels);

export function moveTo(router, key, { name, address }) {
  router.configure({ builders: [{ name, address }] });
  return router.logged({ message: 'layers handed over', key, to: name });
}

/** What the step `install` made up. It is the same only where its layer was used again. */
export const installed = ({ files }) => files.installed?.trim() ?? files.app.split('\n')[0].slice(2);
