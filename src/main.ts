#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';

const { version } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8')) as {
  version: string;
};

const program = new Command('bkpool')
  .description('Stateful BuildKit builders on Kubernetes, behind one address.')
  .version(version)
  .showHelpAfterError('(add --help for usage)');

try {
  await program.parseAsync();
} catch (error) {
  console.error(`bkpool: ${error instanceof Error ? error.message : String(error)}`);
  process.exit(1);
}
