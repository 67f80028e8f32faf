import { Command, InvalidArgumentError, Option } from 'commander';
import type { ControllerFlags } from './run.ts';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function port(value: string): number {
  if (!/^\d{1,5}$/.test(value) || Number(value) > 65_535) throw new InvalidArgumentError('Give a port, such as 8080.');
  return Number(value);
}

export const controllerCommand = new Command('controller')
  .description('Make and look after what each BuildkitPool and BuildkitClient asks for')
  .requiredOption('--router-image <image>', "the routers' image, which should be this controller's own")
  .addOption(
    new Option('--router-image-pull-policy <policy>', 'its pull policy').choices(['Always', 'IfNotPresent', 'Never']),
  )
  .option('--router-image-pull-secret <name>', "a Secret for pulling it, in each pool's namespace; repeatable", collect)
  .option('--watch-namespace <name>', 'look only at this namespace; repeatable', collect)
  .option('--cluster-domain <domain>', "the cluster's DNS suffix, for certificates", 'cluster.local')
  .option('--lease-namespace <name>', "where the leader's Lease is (default: the controller's own namespace)")
  .option('--lease-name <name>', "the leader's Lease", 'buildkit-pool')
  .option('--admin-port <port>', 'for /healthz, /readyz and /metrics', port, 8080)
  .action(async (flags: ControllerFlags) => (await import('./run.ts')).runController(flags));
