/** How long `bkpool --help` takes to start, against Node doing nothing. */
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { inTurn, publish, ratio, Samples, secondsOf, table, times, withSpread } from './report.ts';

const rounds = 21;
const commands = {
  'node -e 0': ['-e', '0'],
  'bkpool --help': [fileURLToPath(new URL('../dist/main.js', import.meta.url)), '--help'],
};

const samples = new Samples();
for (let round = 0; round < rounds; round++) {
  for (const [name, args] of inTurn(Object.entries(commands), round)) {
    samples.add(name, 1000 * (await secondsOf(async () => execFileSync(process.execPath, args))));
  }
}

const row = (name: string) => [
  `\`${name}\``,
  withSpread(samples.of(name)),
  times(ratio(samples.of(name), samples.of('node -e 0'))),
];
await publish(
  'startup',
  table([['Command', `Milliseconds, of ${rounds} runs`, 'Against Node'], ...Object.keys(commands).map(row)]),
);
