import { sourceOf } from '../../../src/router/hand-over/due.ts';

const minute = 60_000;

/** `old` is leaving, and `next` is the only member. */
function fleetOf({ old, next } = {}) {
  const daemons = [
    { name: 'old', promising: false, spec: { ready: true, ...old } },
    { name: 'next', promising: true, spec: { ready: true }, ...next },
  ];
  const daemon = (name) => daemons.find((one) => one.name === name);
  return { daemons, daemon, builders: new Map([['next', { name: 'next' }]]) };
}
const autoscaled = { old: { willReturn: true } };

test.each([
  ['its builder leaves for good, however long ago it was built', { lastBuildAt: -600 * minute }, {}, 'old'],
  ['the autoscaler takes its builder, 29 minutes after a build', { lastBuildAt: -29 * minute }, autoscaled, 'old'],
  ['the autoscaler takes its builder, 31 minutes after a build', { lastBuildAt: -31 * minute }, autoscaled, undefined],
  ['an idle repo has been given a new home', { builder: 'next', lastBuildAt: -31 * minute }, autoscaled, 'old'],
  ['it is pinned to the builder that leaves', { pinned: true }, {}, undefined],
  ['it is pinned to another', { builder: 'next', pinned: true }, {}, 'old'],
  ['its cache is at home', { builder: 'next', cacheAt: 'next' }, {}, undefined],
  ['it was never built', { builder: 'next', cacheAt: undefined }, {}, undefined],
  ['the old home is down', {}, { old: { ready: false } }, undefined],
  ['the whole pool goes to sleep', {}, { next: { promising: false } }, undefined],
])('where a copy is due from, when %s', (_, route, fleet, source) => {
  const whole = { key: 'shop', builder: 'old', cacheAt: 'old', lastBuildAt: 0, ...route };
  expect(sourceOf(whole, fleetOf(fleet), 0)?.name).toBe(source);
});
