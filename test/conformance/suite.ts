import { tools, type Endpoint } from '../support/clients.ts';
import { bakeCases } from './cases/bake.ts';
import { cacheCases } from './cases/caches.ts';
import { contextCases } from './cases/contexts.ts';
import { dockerfileCases } from './cases/dockerfile.ts';
import { failureCases } from './cases/failures.ts';
import { frontendCases } from './cases/frontends.ts';
import { mountCases } from './cases/mounts.ts';
import { outputCases } from './cases/outputs.ts';
import { newLab, type Case } from './lab.ts';
import type { Site } from './site.ts';

const areas = [
  dockerfileCases,
  contextCases,
  mountCases,
  frontendCases,
  outputCases,
  cacheCases,
  bakeCases,
  failureCases,
];

/** Those that need nothing but a default pool and the site. */
export const commonCases = areas.flat();

/** The first of each area. */
export const sampleCases = areas.map(([first]) => first);

interface Sides {
  site: Site;
  lone: Endpoint;
  pool: Endpoint;
  elsewhere: Endpoint;
  hasRemoteCache?: boolean;
}

/** Each case makes its own checks on each side. Then the two transcripts must be equal. */
export function compareSides(cases: Case[], sides: () => Sides) {
  describe.each(tools)('%s', (tool) => {
    // One after another: builds that run at once share steps, and show them under each other's names.
    for (const { name, run } of cases.filter(({ only = tool }) => only === tool)) {
      test(name, async () => {
        const { lone, pool, ...setting } = sides();
        const labs = [lone, pool].map((endpoint) => newLab({ ...setting, tool, endpoint }, `${tool}/${name}`));
        const runs = labs.map(run);
        await Promise.allSettled(runs);
        // The lone daemon first: if it fails, the fault is the case's.
        for (const each of runs) await each;
        expect(labs[0].transcript).not.toEqual([]);
        expect(labs[1].transcript).toEqual(labs[0].transcript);
      });
    }
  });
}
