import { Reservations } from '../../../../src/router/placement/reservations.ts';
import { BackgroundExports } from '../../../../src/router/remote-cache/background-exports.ts';

const idleBuilder = { unary: async () => Buffer.of(), async *stream() {} };
const solve = () => new AbortController().signal;
const buildOn = (builder) => ({ id: 'reservation', key: 'docs', since: 0, turn: 0, builder });

function owed(name, builder) {
  let stop;
  const ended = new Promise((resolve) => (stop = (result) => resolve({ result })));
  return { name, builder, awaited: true, stop, ended };
}

test.each([
  ['nothing else is going on', () => {}, true],
  ['another builder has a build', (exports) => exports.admit(solve(), 'b1'), true],
  ['its builder has a build', (exports) => exports.admit(solve(), 'b0'), false],
  ["its builder has another router's build", (_, reservations) => reservations.hear('other', [buildOn('b0')]), false],
  [
    'another router places a build there at the same moment',
    (_, reservations) => (reservations.compareNotes = async () => reservations.hear('other', [buildOn('b0')])),
    false,
  ],
])('when %s, an export may or may not outlast its client', async (_, arrange, expected) => {
  const reservations = new Reservations();
  const exports = new BackgroundExports(reservations);
  await arrange(exports, reservations);
  expect(await exports.tryDetach(owed('shop', 'b0'), idleBuilder, () => false)).toBe(expected);
  expect(reservations.exporting).toEqual(expected ? ['b0'] : []);
});

test.each([
  ['of its own cache', 'shop', false, 'merged'],
  ['to a store that is silent', 'docs', true, 'dropped'],
])('a build begins only once an export %s has been stopped', async (_, name, isHopeless, result) => {
  const [exports, running] = [new BackgroundExports(new Reservations()), owed('shop', 'b0')];
  await exports.tryDetach(running, idleBuilder, () => isHopeless);
  expect(await Promise.race([exports.admit(solve(), 'b0', name), running.ended])).toEqual({ result });
});

test("a build begins only once another router's export on its builder has ended", async () => {
  const [reservations, order] = [new Reservations(), []];
  reservations.hear('other', [], ['b0']);
  const exports = new BackgroundExports(reservations);
  const admitted = exports.admit(solve(), 'b0').then(() => order.push('on b0'));
  await exports.admit(solve(), 'b1').then(() => order.push('on b1'));
  reservations.hear('other', [], []);
  await admitted;
  expect(order).toEqual(['on b1', 'on b0']);
});
