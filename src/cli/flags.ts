import { InvalidArgumentError, Option, type Command } from 'commander';

export const upTo =
  (max: number) =>
  (value: string): number => {
    if (!/^\d+$/.test(value) || Number(value) > max) throw new InvalidArgumentError(`Give a number from 0 to ${max}.`);
    return Number(value);
  };

export const outputFlag = (): Option =>
  new Option('-o, --output <format>', 'print data, for scripts').choices(['json', 'yaml']);

/** kubectl takes `-n=builds`, of which commander keeps the sign. */
const withoutEquals = (value: string): string => value.replace(/^=/, '');

/** On the program too, since kubectl takes them before the verb as well as after it. */
export const withClusterFlags = (command: Command): Command =>
  command
    .option('-n, --namespace <name>', "the pool's namespace (default: the context's)", withoutEquals)
    .option('--context <name>', 'the kubeconfig context to use')
    .option('--kubeconfig <file>', 'the kubeconfig file to use');

export const withAccessFlags = (command: Command): Command =>
  command
    .option('--client <name>', 'use the certificate of this BuildkitClient, as NAME or NAMESPACE/NAME')
    .addOption(new Option('--addr <address>', 'dial this address').conflicts('forward'))
    .option('--tlsservername <name>', "the name to expect in the routers' certificate")
    .option('--forward', 'go through the API server, even if the pool has an address');

export const withTokenFlags = (command: Command): Command =>
  command
    .addOption(
      new Option(
        '--token-env <name>',
        "the variable that holds the job's token (default: BKPOOL_TOKEN, or ask GitHub Actions)",
      ).conflicts('tokenFile'),
    )
    .option('--token-file <file>', 'the file that holds it; - is standard input')
    .option('--audience <audience>', "the audience to ask GitHub Actions for (default: the address's host)")
    .option('--token-port <port>', 'where the pool takes tokens', upTo(65_535), 1235);

export const withWaitFlags = (command: Command, byDefault: string): Command =>
  command
    .option('--no-wait', 'make the request, and return')
    .option('--timeout <duration>', `how long to wait (default: ${byDefault})`);
