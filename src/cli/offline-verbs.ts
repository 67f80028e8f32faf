/** The verbs that need no cluster. Each one's code is loaded only when it runs. */
import type { Command } from 'commander';
import type { CertsFlags } from './certs/plan.ts';
import { outputFlag } from './flags.ts';
import type { Format } from './output.ts';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function addOfflineVerbs(program: Command): void {
  const examples = (...lines: string[]): string =>
    `\nExamples:\n${lines.map((line) => `  ${program.name()} ${line}`).join('\n')}`;

  program
    .command('validate <file...>')
    .description("Check resources or a router's file, offline. The file - is standard input")
    .addOption(outputFlag())
    .addHelpText(
      'after',
      examples('validate pool.yaml', 'validate router.yaml -o json   # with the defaults filled in'),
    )
    .action(async (files: string[], flags: { output?: Format }) =>
      (await import('./validate.ts')).validate(files, flags),
    );

  program
    .command('certs')
    .description('Make certificates for a router without Kubernetes')
    .command('init <dir>')
    .description('Write what a router, its builders and its clients need. Files that exist are kept')
    .option(
      '--hostname <name>',
      'a name or IP address at which clients reach the router; repeatable (default: localhost)',
      collect,
    )
    .option('--builder <host:port>', "a daemon's address; repeatable (default: 127.0.0.1:1235)", collect)
    .option('--client <name>', 'one more client, besides "client" and "admin"; repeatable', collect)
    .addHelpText(
      'after',
      examples('certs init pool', 'certs init pool --hostname buildkit.example.com --builder vm0.example.com:1234'),
    )
    .action(async (dir: string, flags: CertsFlags) =>
      (await import('./certs/init.ts')).certsInit(dir, flags, program.name()),
    );
}
