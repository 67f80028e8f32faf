import { tempDir } from '../../support/cleanup.ts';
import { run } from '../../support/process.ts';

const signalWhileLoading = {
  'register.mjs': "import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);",
  'hooks.mjs': `export async function resolve(specifier, context, next) {
    if (specifier.endsWith('router/command.js')) {
      process.kill(process.pid, 'SIGTERM');
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
    return next(specifier, context);
  }`,
};

// A process that has no handler ignores the signal if it is PID 1, and its pod would stay for the whole grace period.
test('a router that is told to stop while it loads does so, also as the first process of a container', async () => {
  const node = ['node', '--import', `${tempDir(signalWhileLoading)}/register.mjs`];
  const result = await run('unshare', [
    '--pid',
    '--fork',
    ...node,
    'dist/main.js',
    'router',
    '--config',
    'unread.yaml',
  ]);
  expect(result).toMatchObject({ code: 143, output: '' });
});
