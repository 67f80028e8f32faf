import type { BuildView, PoolView } from '../../../api/pool-view.ts';
import { html, type Html } from './html.ts';
import { ago, badge, duration, repoLink } from './words.ts';

const maxRows = 30;

interface Column {
  head: string;
  cell: (build: BuildView) => Html | string | undefined;
  /** `extra` is left out on a narrow screen. */
  style?: string;
}

function table(builds: BuildView[], columns: Column[]): Html {
  const row = (build: BuildView): Html =>
    html`<tr>
      ${columns.map(({ cell, style }) => html`<td class="${style}">${cell(build) ?? '–'}</td>`)}
    </tr>`;
  return html`<table>
      <thead>
        <tr>
          ${columns.map(({ head, style }) => html`<th class="${style}">${head}</th>`)}
        </tr>
      </thead>
      <tbody>
        ${builds.slice(0, maxRows).map(row)}
      </tbody>
    </table>
    ${builds.length > maxRows && html`<p class="empty">And ${builds.length - maxRows} more.</p>`}`;
}

const repo: Column = {
  head: 'Repo',
  cell: ({ key, group, retriedFrom, error }) => {
    const retry = retriedFrom && html`<small>started again after losing ${retriedFrom.join(', then ')}</small>`;
    return html`${repoLink(key)}${group && html`<small>in the group ${group}</small>`}${retry}${error && html`<small>${error}</small>`}`;
  },
};
const client: Column = {
  head: 'Client',
  cell: ({ client: name, subject }) => html`${name}${subject && html`<small class="repo">${subject}</small>`}`,
  style: 'extra',
};

export const queue = (waiting: BuildView[]): Html =>
  table(waiting.toReversed(), [
    repo,
    { head: 'Waits for', cell: ({ waitingFor }) => waitingFor },
    client,
    { head: 'So far', cell: ({ durationMs }) => duration(durationMs), style: 'number' },
  ]);

export function recentBuilds({ builds, time }: PoolView): Html {
  const started = builds.filter(({ state }) => state !== 'waiting');
  if (started.length === 0)
    return html`<p class="empty">
      None yet. Start one with <code>bkpool connect</code> and <code>docker buildx build .</code>
    </p>`;
  return table(started, [
    repo,
    { head: 'State', cell: ({ state }) => badge(state) },
    { head: 'Placed', cell: ({ placement }) => badge(placement) },
    { head: 'Builder', cell: ({ builder }) => builder, style: 'extra' },
    client,
    {
      head: 'Cached',
      cell: ({ steps, cachedSteps }) => (steps ? `${cachedSteps} of ${steps}` : undefined),
      style: 'number extra',
    },
    { head: 'Waited', cell: ({ waitMs }) => duration(waitMs), style: 'number extra' },
    { head: 'Took', cell: ({ durationMs }) => duration(durationMs), style: 'number' },
    { head: 'Started', cell: ({ startedAt }) => ago(startedAt, time), style: 'number extra' },
  ]);
}
