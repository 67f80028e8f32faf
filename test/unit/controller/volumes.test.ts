import { capacityOf, claimsToGrow, growthOf, needsNewSet } from '../../../src/controller/decisions/volumes.ts';
import { builderSet } from '../../../src/controller/resources/builder-set.ts';
import { groupWith } from './fixtures.ts';

const claim = (asked: string, granted?: string, conditions = []) => ({
  metadata: { name: 'cache' },
  spec: { resources: { requests: { storage: asked } } },
  status: granted ? { phase: 'Bound', capacity: { storage: granted }, conditions } : { phase: 'Pending' },
});

test('only bound claims that ask for less are grown', () => {
  const small = claim('10G', '10G');
  expect(claimsToGrow([small, claim('10G'), claim('20000M', '10G'), claim('30G', '30G')], '20G')).toEqual([small]);
});

test.each([
  ['a new pool counts on its spec', [], undefined, 20e9],
  ['and no more, on a larger volume', [claim('20G', '1T')], undefined, 20e9],
  ['one that inherits a small volume counts on that', [claim('20G', '5G')], undefined, 5e9],
  ['the limit waits for the last volume', [claim('20G', '20G'), claim('20G', '15G')], 10e9, 10e9],
  ['and then moves', [claim('20G', '20G'), claim('20G', '20G')], 10e9, 20e9],
  ['a small volume that comes back into use restarts nobody', [claim('20G', '10G')], 20e9, 20e9],
])('%s', (_name, claims, previous, capacity) => expect(capacityOf(claims, '20G', previous)).toBe(capacity));

test.each([
  [false, {}, '1024Mi'],
  [true, {}, '2Gi'],
  [true, { storage: { storageClassName: 'fast' } }, '1Gi'],
  [true, { builder: { security: 'Privileged' } }, '1Gi'],
])('needing a new set is %s for %j at %s', (expected, spec, volumeSize) => {
  const live = builderSet(groupWith(), { volumeSize: '1Gi', template: {} });
  const desired = builderSet(groupWith(spec), { volumeSize, template: {} });
  expect(needsNewSet(live, desired)).toBe(expected);
  // As release 0.1.0 wrote it, with no notes.
  expect(needsNewSet({ spec: live.spec }, desired)).toBe(expected);
  live.spec.volumeClaimTemplates[0].spec = {
    storageClassName: 'by-admission',
    resources: { requests: { storage: '9Gi' } },
  };
  expect(needsNewSet(live, desired)).toBe(expected);
});

test('growth is progress, until the driver gives up', () => {
  const failed = claim('20G', '10G', [{ type: 'ControllerResizeError', message: 'over quota' }]);
  expect(growthOf([claim('20G', '20G'), claim('20G', '10G'), failed])).toMatchObject([
    { reason: 'Progressing' },
    { reason: 'VolumeCannotGrow', message: expect.stringContaining('over quota') },
  ]);
});
