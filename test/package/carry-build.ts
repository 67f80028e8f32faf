/** Runs in dev/sandbox: one build through the router of the `bkpool` given, whose output it prints. */
import { build } from '../support/build.ts';
import { cleanUp } from '../support/cleanup.ts';
import { startFleet } from '../support/fleet.ts';

try {
  const { router } = await startFleet({ router: { main: process.argv[2] } });
  const context = { Dockerfile: 'FROM busybox\nRUN echo "carried $((6 * 7))"' };
  console.log((await build(router, { route: 'packaged', context })).output);
} finally {
  await cleanUp();
}
