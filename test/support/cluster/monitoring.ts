import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { kinds } from '../../../src/kube/kinds.ts';
import { tempDir } from '../cleanup.ts';
import { freePort } from '../network.ts';
import { start } from '../process.ts';
import { kube } from './api.ts';
import { chart, helm, release } from './chart.ts';

/** What the chart renders with all of its monitoring on. */
export async function renderMonitoring() {
  const values = ['podMonitor', 'alerts', 'dashboard'].map((part) => `monitoring.${part}.enabled=true`);
  const { stdout } = await helm('template', release.name, chart, '--set', values.join());
  const objects = parseAllDocuments(stdout).map((document) => document.toJSON());
  const ofKind = (kind: string) => objects.filter((object) => object?.kind === kind);
  return {
    podMonitors: ofKind('PodMonitor'),
    rules: ofKind('PrometheusRule')[0].spec,
    dashboard: JSON.parse(ofKind('ConfigMap')[0].data['buildkit-pool.json']),
  };
}

/** Plays the Prometheus operator: the pods that a PodMonitor selects, with the labels that discovery would give them. */
async function scrapeConfigOf({ metadata, spec }) {
  const [{ port, relabelings = [] }] = spec.podMetricsEndpoints;
  const labelSelector = Object.entries(spec.selector.matchLabels)
    .map((pair) => pair.join('='))
    .join();
  const namespace = spec.namespaceSelector?.any ? undefined : metadata.namespace;
  const { items } = await kube.list(kinds.pod, { namespace, labelSelector, fieldSelector: 'status.phase=Running' });
  const podLabel = ([name, value]) => [`__meta_kubernetes_pod_label_${name.replace(/\W/g, '_')}`, value];
  return {
    job_name: metadata.name,
    static_configs: items.map((pod) => ({
      targets: [`${pod.status.podIP}:${pod.spec.containers[0].ports.find(({ name }) => name === port).containerPort}`],
      labels: {
        __meta_kubernetes_namespace: pod.metadata.namespace,
        ...Object.fromEntries(Object.entries(pod.metadata.labels).map(podLabel)),
      },
    })),
    relabel_configs: relabelings.map(({ sourceLabels, targetLabel, ...rest }) => ({
      source_labels: sourceLabels,
      target_label: targetLabel,
      ...rest,
    })),
  };
}

/** Gives the function that asks it for an instant query. */
export async function startPrometheus({ podMonitors, rules }) {
  const config = {
    global: { scrape_interval: '2s', evaluation_interval: '2s' },
    rule_files: ['rules.yaml'],
    scrape_configs: await Promise.all(podMonitors.map(scrapeConfigOf)),
  };
  const cwd = tempDir({ 'prometheus.yaml': JSON.stringify(config), 'rules.yaml': JSON.stringify(rules) });
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ['--config.file=prometheus.yaml', `--storage.tsdb.path=${join(cwd, 'data')}`];
  await start('prometheus', [...flags, `--web.listen-address=${address}`], { cwd }).printed('Server is ready');

  return async (query: string) => {
    const answer = await (await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)).json();
    if (answer.status !== 'success') throw new Error(`${query}: ${answer.error}`);
    return answer.data.result;
  };
}
