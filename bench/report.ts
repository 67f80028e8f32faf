/** Turns samples into the tables of docs/performance.md. */
import { readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';

const page = new URL('../docs/performance.md', import.meta.url).pathname;

export function median(samples: number[]) {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}

export const figure = (value: number) => (value >= 100 ? value.toFixed(0) : value.toPrecision(3));

/** The median, then the least and the most. */
export const withSpread = (samples: number[]) =>
  `${figure(median(samples))} (${figure(Math.min(...samples))}–${figure(Math.max(...samples))})`;

export const ratio = (ours: number[], theirs: number[]) => median(ours) / median(theirs);

export const times = (value: number) => `${value.toFixed(2)}×`;

export const table = ([head, ...rows]: string[][]) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

/** Samples by name, for contenders that take turns. */
export class Samples {
  #all = new Map<string, number[]>();

  add(name: string, value: number) {
    this.#all.set(name, [...this.of(name), value]);
    console.error(`  ${name}: ${figure(value)}`);
  }

  of(name: string) {
    return this.#all.get(name) ?? [];
  }
}

/** Each round starts with another contender, so that none always runs after the same one. */
export const inTurn = <T>(contenders: T[], round: number) =>
  contenders.map((_, index) => contenders[(index + round) % contenders.length]);

export async function secondsOf(task: () => Promise<unknown>) {
  const began = performance.now();
  await task();
  return (performance.now() - began) / 1000;
}

/** Prints a section, and puts it between the page's `<!-- section -->` and `<!-- /section -->`. */
export async function publish(section: string, markdown: string) {
  console.log(`\n${markdown}\n`);
  const between = new RegExp(`(?<=<!-- ${section} -->)[^]*(?=<!-- /${section} -->)`);
  const text = readFileSync(page, 'utf8');
  if (!between.test(text)) throw new Error(`${page} has no place for "${section}"`);
  const filled = text.replace(between, () => `\n\n${markdown}\n\n`);
  writeFileSync(page, await format(filled, { ...(await resolveConfig(page)), parser: 'markdown' }));
}
