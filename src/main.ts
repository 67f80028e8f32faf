#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';
import { controllerCommand } from './controller/command.ts';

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

try {
  await program.parseAsync();
} catch (error) {
  console.error(`bkpool: ${error instanceof Error ? error.message : String(error)}`);
  process.exit(1);
}
