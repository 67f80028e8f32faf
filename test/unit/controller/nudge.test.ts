import { nudgeFor } from '../../../src/controller/decisions/nudge.ts';

const at = (seconds, router) => nudgeFor({ wanted: 'new', isSilent: false, now: new Date(seconds * 1000), ...router });

test.each([
  ['holds the new certificates', { lastHeld: 'new' }, [undefined, undefined, undefined]],
  ['holds the new ones and has fallen silent', { lastHeld: 'new', isSilent: true }, [undefined, undefined, undefined]],
  ['is about to give its first answer', {}, [undefined, undefined, undefined]],
  ['last said that it holds the old ones', { lastHeld: 'old' }, ['new-0', 'new-0', 'new-1']],
  ['holds the old ones and has fallen silent', { lastHeld: 'old', isSilent: true }, ['new', 'new', 'new']],
  ['has never answered', { isSilent: true }, ['new', 'new', 'new']],
])('the nudges for a router that %s', (_, router, expected) => {
  expect([0, 4, 5].map((seconds) => at(seconds, router))).toEqual(expected);
});
