/** The verbs that need no cluster. Each one's code is loaded only when it runs. */
import type { Command } from 'commander';
import type { CertsFlags } from './certs/plan.ts';
import { outputFlag, withTokenFlags } from './flags.ts';
import type { LoginFlags } from './login.ts';
import type { Format } from './output.ts';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function addOfflineVerbs(program: Command): void {
  const examples = (...lines: string[]): string =>
    `\nExamples:\n${lines.map((line) => `  ${program.name()} ${line}`).join('\n')}`;

  withTokenFlags(
    program
      .command('login')
      .description("In a CI job: trade the job's token for a certificate, and set up buildx")
      .option('--addr <address>', "the pool's address (default: BUILDKIT_HOST)")
      .option('--tlscacert <file>', "the pool's public CA")
      .option('--tlsservername <name>', "the name to expect in the routers' certificate"),
  )
    .option('--client <name>', 'the client to be, as NAMESPACE/NAME (default: the best that admits the token)')
    .option('--timeout <duration>', 'how long to go on trying while the pool is away or busy', '1m')
    .option('--dir <directory>', 'where to keep the certificate (default: a new temporary directory)')
    .option('--builder <name>', "the buildx builder's name (default: bkpool-HOST)")
    .option('--no-use', "leave buildx's current builder as it is")
    .addOption(outputFlag())
    .addHelpText(
      'after',
      examples(
        'login --addr tcp://buildkit.example.com:1234 --tlscacert ca.crt',
        'login --tlscacert /ca/ca.crt --token-file /token/token --dir /certs',
      ),
    )
    .action(async (flags: LoginFlags) => (await import('./login.ts')).login(flags));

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
