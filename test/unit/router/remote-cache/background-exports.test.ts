import { Ledger } from '../../../../src/router/placement/ledger.ts';
import { BackgroundExports } from '../../../../src/router/remote-cache/background-exports.ts';

const idleBuilder = { unary: async () => Buffer.of(), async *stream() {} };
const solve = () => ({ over: new AbortController().signal, onOver() {} });
const ticketOn = (builder) => ({ id: 'ticket', key: 'docs', since: 0, turn: 0, builder });

function owed(name, builder) {
  let stop;
  const ended = new Promise((resolve) => (stop = (result) => resolve({ result })));
  return { name, builder, awaited: true, stop, ended };
}

test.each([
  ['nothing else is going on', () => {}, true],
  ['another builder has a build', (exports) => exports.admit(solve(), 'b1'), true],
  ['its builder has a build', (exports) => exports.admit(solve(), 'b0'), false],
  ["its builder has another router's build", (_, ledger) => ledger.hear('other', [ticketOn('b0')]), false],
  [
    'another router places a build there at the same moment',
    (_, ledger) => (ledger.compareNotes = async () => ledger.hear('other', [ticketOn('b0')])),
    false,
  ],
])('when %s, an export may or may not outlast its client', async (_, arrange, expected) => {
  const ledger = new Ledger();
  const exports = new BackgroundExports(ledger);
  await arrange(exports, ledger);
  expect(await exports.tryDetach(owed('shop', 'b0'), idleBuilder, () => false)).toBe(expected);
  expect(ledger.exporting).toEqual(expected ? ['b0'] : []);
});

test.each([
  ['of its own cache', 'shop', false, 'merged'],
  ['to a store that is silent', 'docs', true, 'dropped'],
])('a build begins only once an export %s has been stopped', async (_, name, isHopeless, result) => {
  const [exports, running] = [new BackgroundExports(new Ledger()), owed('shop', 'b0')];
  await exports.tryDetach(running, idleBuilder, () => isHopeless);
  expect(await Promise.race([exports.admit(solve(), 'b0', name), running.ended])).toEqual({ result });
});

test("a build begins only once another router's export on its builder has ended", async () => {
  const [ledger, order] = [new Ledger(), []];
  ledger.hear('other', [], ['b0']);
  const exports = new BackgroundExports(ledger);
  const admitted = exports.admit(solve(), 'b0').then(() => order.push('on b0'));
  await exports.admit(solve(), 'b1').then(() => order.push('on b1'));
  ledger.hear('other', [], []);
  await admitted;
  expect(order).toEqual(['on b1', 'on b0']);
});
