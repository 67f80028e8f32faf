import { fileURLToPath } from 'node:url';
import { start, succeeded, type ProcessOptions } from '../../support/process.ts';

export const main = fileURLToPath(new URL('../../../dist/main.js', import.meta.url));

/** The built command, on one namespace. */
export function commandFor(namespace: string, env: Record<string, string> = {}) {
  const begin = (args: string[], options: ProcessOptions = {}) =>
    start('node', [main, '-n', namespace, ...args], { ...options, env: { ...env, ...options.env } });
  const attempt = (...args: string[]) => begin(args).done;
  const text = async (...args: string[]) => succeeded(await attempt(...args)).stdout;
  return { begin, attempt, text, data: async (...args: string[]) => JSON.parse(await text(...args, '-o', 'json')) };
}
