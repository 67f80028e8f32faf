import { fileURLToPath } from 'node:url';
import { mustRun } from '../process.ts';
import { kubectl } from './api.ts';

export const chart = fileURLToPath(new URL('../../../helm/buildkit-pool', import.meta.url));

export const release = { name: 'pools', namespace: 'buildkit-pool', deployment: 'pools-buildkit-pool' };

export const helm = (...args: string[]) => mustRun('helm', [...args, '--namespace', release.namespace]);

/** With default values, unless it is already there. Test files that run side by side take turns. */
export async function installChart() {
  const script = 'helm status "$0" >/dev/null 2>&1 || helm install "$0" "$1" --create-namespace --wait';
  await mustRun('flock', ['/run/node/chart.lock', 'sh', '-c', script, release.name, chart], {
    env: { HELM_NAMESPACE: release.namespace },
  });
}

export async function scaleController(replicas: number) {
  await installChart();
  await kubectl('scale', 'deployment', release.deployment, '--namespace', release.namespace, `--replicas=${replicas}`);
}
