import { spawn } from 'node:child_process';
import { onCleanUp } from './cleanup.ts';
import { eventually } from './eventually.ts';

export interface ProcessOptions {
  cwd?: string;
  /** Added to ours. */
  env?: Record<string, string>;
  input?: string | Uint8Array;
}

export interface Result {
  /** Null if a signal ended it. */
  code: number | null;
  stdout: string;
  /** Both streams, as a terminal would show them. */
  output: string;
}

export type Running = ReturnType<typeof start>;

/** Starts a program in the background. It is killed after the test file, at the latest. */
export function start(command: string, args: string[], { cwd, env, input }: ProcessOptions = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  let stdout = '';
  let output = '';
  let ended = false;
  child.stdout.setEncoding('utf8').on('data', (text) => {
    stdout += text;
    output += text;
  });
  child.stderr.setEncoding('utf8').on('data', (text) => (output += text));
  child.on('error', (error) => (output += `${error.message}. Has dev/setup run?`));
  // A program may end without reading its input.
  child.stdin.on('error', () => {}).end(input);

  const exited = new Promise((resolve) => child.on('exit', resolve).on('error', resolve));
  const done = new Promise<Result>((resolve) =>
    child.on('close', (code) => {
      ended = true;
      resolve({ code, stdout, output });
    }),
  );
  onCleanUp(() => child.kill('SIGKILL') && exited);

  /** As `eventually`, but it gives up as soon as the program ends, and shows what that printed. */
  async function until(check: () => unknown, timeoutMs = 120_000) {
    let passed = false;
    const cause = await eventually(async () => ended || (passed = (await check()) !== false), { timeoutMs }).catch(
      (error) => error,
    );
    if (passed) return;
    throw new Error(`${command} ${ended ? 'ended' : 'timed out'}. It printed:\n${output.slice(-4000)}`, { cause });
  }

  return {
    pid: child.pid,
    done,
    output: () => output,
    hasEnded: () => ended,
    until,
    /** Waits until it has printed this. */
    printed(expected: string | RegExp, timeoutMs?: number) {
      const found = () => (typeof expected === 'string' ? output.includes(expected) : expected.test(output));
      return until(found, timeoutMs).catch((error) => {
        if (!found()) throw error;
      });
    },
    kill(signal: NodeJS.Signals = 'SIGKILL') {
      child.kill(signal);
      return done;
    },
  };
}

export const run = (command: string, args: string[], options?: ProcessOptions) => start(command, args, options).done;

/** Throws, with the output, unless the program passed. */
export function succeeded(result: Result) {
  if (result.code !== 0) throw new Error(`exit code ${result.code}:\n${result.output.slice(-6000)}`);
  return result;
}

export const mustRun = (command: string, args: string[], options?: ProcessOptions) =>
  run(command, args, options).then(succeeded);
