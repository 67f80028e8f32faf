import { Restraint } from '../../../src/controller/restraint.ts';
import { KubeError } from '../../../src/kube/errors.ts';

const hour = 3_600_000;

function repairsIn(ms: number, everyMs: number, damage = () => 'replicas') {
  const restraint = new Restraint();
  const times = Array.from({ length: ms / everyMs }, (_, index) => index * everyMs);
  return times.filter((at) => restraint.mayRepair('Deployment', damage(at), at)).length;
}

test.each([
  ['at once, for a minute', 60_000, 1000, 2],
  ['at once, for a day', 24 * hour, 1000, 7],
  ['every three minutes, for a day', 24 * hour, 180_000, 7],
  ['once an hour is no fight', 24 * hour, hour, 24],
])('damage that recurs %s', (_name, ms, everyMs, repairs) => expect(repairsIn(ms, everyMs)).toBe(repairs));

test('damage that differs is always mended', () => expect(repairsIn(10_000, 1000, String)).toBe(10));

test.each([
  ['a refusal is not asked for again at once', new KubeError({ code: 403 }), 1],
  ['a conflict is', new KubeError({ code: 409 }), 3],
  ['and so is a write that got no answer', new Error('no answer'), 3],
])('%s', async (_name, error, count) => {
  const restraint = new Restraint();
  let writes = 0;
  const attempt = () =>
    expect(restraint.attempt('Secret', () => Promise.reject((writes++, error)))).rejects.toBe(error);
  for (let pass = 0; pass < 3; pass++) await attempt();
  expect(writes).toBe(count);
  restraint.forgetRefusals();
  await attempt();
  expect(writes).toBe(count + 1);
});
