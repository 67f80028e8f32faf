import { execFileSync } from 'node:child_process';

import { Command } from 'commander';
import fc from 'fast-check';
import { parse } from 'yaml';
import { parseAddress } from '../../../src/cli/access.ts';
import { completionScripts, printCandidates } from '../../../src/cli/completion.ts';
import { duration, printData, printTable, shellWord } from '../../../src/cli/output.ts';
import { addCompletion, addPoolVerbs } from '../../../src/cli/verbs.ts';

async function printed(action: () => unknown) {
  const [{ log }, lines] = [console, []];
  console.log = (line) => lines.push(line);
  try {
    await action();
  } finally {
    console.log = log;
  }
  return lines;
}

const hostile = fc.string({ unit: fc.constantFrom(...'a "\'\\\n\r\x1b\x7f\x9b\u202e\u2028<>:#-') });
const controls = /[^\P{Cc}\n]|[\u202e\u2028]/u;

test('any text stays within its row of a table', () =>
  fc.assert(
    fc.asyncProperty(hostile, async (text) => {
      const output = (await printed(() => printTable(['A', 'B'], [[text, 'end']]))).join('\n');
      expect(output).not.toMatch(controls);
      expect(output.split('\n')).toHaveLength(2);
    }),
    { seed: 1 },
  ));

test.each(['json', 'yaml'])('any text comes back from %s, which holds no control character', (format) =>
  fc.assert(
    fc.asyncProperty(hostile, async (key) => {
      const [output] = await printed(() => printData({ key }, format));
      expect(output).not.toMatch(controls);
      expect(parse(output)).toEqual({ key });
    }),
    { seed: 1 },
  ),
);

test('a shell reads a word back as it was', () => {
  const text = `it's $HOME; "x" \\`;
  expect(execFileSync('sh', ['-c', `printf %s ${shellWord(text)}`], { encoding: 'utf8' })).toBe(text);
});

test.each([
  [250, '0.3s'],
  [71_000, '71s'],
  [600_000, '10m'],
  [90 * 86_400_000, '90d'],
])('%d ms is %s', (ms, text) => expect(duration(ms)).toBe(text));

test.each([
  ['tcp://pool.test:443', { host: 'pool.test', port: 443 }],
  ['pool.test', { host: 'pool.test', port: 1234 }],
  ['[::1]:1235', { host: '::1', port: 1235 }],
])('the address %s', (address, target) => expect(parseAddress(address)).toMatchObject(target));

test('an address of another kind is refused', () => expect(() => parseAddress('https://pool.test')).toThrow('tcp://'));

test.each([
  [['d'], ['drain', 'doctor']],
  [['status', '--o'], ['--output']],
  [
    ['status', '-o', ''],
    ['json', 'yaml'],
  ],
  [['completion', 'z'], ['zsh']],
  [['doctor', '--tlsdir', ''], []],
])('%j completes to %j', async (words, candidates) => {
  const program = new Command('bkpool');
  addPoolVerbs(program);
  addCompletion(program);
  expect(await printed(() => printCandidates(program, words))).toEqual(candidates);
});

test("bash's script hands the program the words up to the cursor", () => {
  const script = `bkpool() { printf '<%s>\\n' "$@"; }; ${completionScripts.bash}
COMP_WORDS=(bkpool status '' later) COMP_CWORD=2; _bkpool; echo "\${COMPREPLY[@]}"`;
  expect(execFileSync('bash', ['-c', script], { encoding: 'utf8' })).toBe('<__complete> <status> <>\n');
});
