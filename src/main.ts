#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';
import { controllerCommand } from './controller/command.ts';
import type { RouterOptions } from './router/command.ts';

const { version } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8')) as {
  version: string;
};

const program = new Command('bkpool')
  .description('Stateful BuildKit builders on Kubernetes, behind one address.')
  .version(version)
  .showHelpAfterError('(add --help for usage)');

const logLevel = new Option('--log-level <level>', 'how much to log')
  .choices(['error', 'warn', 'info', 'debug'])
  .default('info');

program.addCommand(controllerCommand.addOption(logLevel));

program
  .command('router')
  .description("Send each repo's builds to the builder that holds its cache")
  .addOption(new Option('--config <file>', 'front the daemons in this file, without Kubernetes').conflicts('pool'))
  .option('--pool <name>', "in a pod: follow this BuildkitPool's builders")
  .option('--namespace <name>', "the pool's namespace")
  .addOption(logLevel)
  .action(async (options: RouterOptions) => (await import('./router/command.ts')).runRouter(options));

try {
  await program.parseAsync();
} catch (error) {
  console.error(`bkpool: ${error instanceof Error ? error.message : String(error)}`);
  process.exit(1);
}
