/** The status page: a view of the pool in, HTML out. */
import type { BuildView, PoolView } from '../../../api/pool-view.ts';
import { builderCards } from './builders.ts';
import { queue, recentBuilds } from './builds.ts';
import { html, type Html } from './html.ts';
import { timeline } from './timeline.ts';
import { counted, duration, percent } from './words.ts';

/** With `key`, the view is of that repo alone. */
export function renderPage(view: PoolView, key?: string): string {
  const name = view.pool ?? 'Standalone pool';
  const waiting = view.builds.filter(({ state }) => state === 'waiting');
  const section = (id: string, title: string, content: Html | Html[] | false): Html =>
    html`<section id="${id}">
      ${
        content &&
        html`<h2>${title}</h2>
          ${content}`
      }
    </section>`;

  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${name} · buildkit-pool</title>
        <link rel="icon" href="icon.svg" />
        <link rel="stylesheet" href="page.css" />
        <script type="module" src="page.js"></script>
      </head>
      <body>
        <header>
          <h1>${name}</h1>
          <span>buildkit-pool</span>
        </header>
        <p id="stale" class="alert" role="alert" hidden>The router does not answer. This is what it last said.</p>
        ${key !== undefined && html`<p class="filter">Only the repo <b class="repo">${key}</b>. <a href="./">Show all</a></p>`}
        <main>
          <section id="alerts">${alerts(view).map((text) => html`<p class="alert">${text}</p>`)}</section>
          <section id="figures">${figures(view, waiting)}</section>
          ${section('queue', 'Queue', waiting.length > 0 && queue(waiting))}
          ${section('timeline', 'Timeline', timeline(view))} ${section('builders', 'Builders', builderCards(view))}
          ${section('builds', 'Builds', recentBuilds(view))}
        </main>
      </body>
    </html>`.markup;
}

function alerts({ routers, builders }: PoolView): string[] {
  const names = (items: { name: string }[]): string => items.map(({ name }) => name).join(', ');
  const silent = routers.filter(({ reached }) => !reached);
  const outages = [...new Set(builders.map(({ group }) => group))].flatMap((group) => {
    const own = builders.filter((builder) => builder.group === group);
    const down = own.filter(({ state }) => state === 'down');
    const waiting = `Builds ${group ? `of the group ${group} ` : ''}wait until a builder is up.`;
    const meanwhile = own.some(({ state }) => state === 'up') ? 'Repos at home there build elsewhere.' : waiting;
    return down.length > 0 ? `Down: ${names(down)}. ${meanwhile}` : [];
  });
  return [
    ...outages,
    ...(silent.length > 0 ? [`No answer from the router ${names(silent)}. Its builds are missing here.`] : []),
  ];
}

function figures({ builders, builds }: PoolView, waiting: BuildView[]): Html[] {
  const figure = (label: string, value: string | number, detail: string): Html =>
    html`<div class="figure"><span>${label}</span><b>${value}</b><small>${detail}</small></div>`;
  const inState = (wanted: string): number => builders.filter(({ state }) => state === wanted).length;
  const others = ['down', 'draining', 'waking', 'asleep'].filter(inState).map((state) => `${inState(state)} ${state}`);
  const running = builds.filter(({ state }) => state === 'running');
  const repeats = builds.filter(({ placement }) => placement !== undefined && placement !== 'new');
  const atHome = repeats.filter(({ placement }) => placement === 'home');
  const total = (field: 'steps' | 'cachedSteps'): number => builds.reduce((sum, build) => sum + build[field], 0);
  const longestWait = Math.max(0, ...waiting.map(({ durationMs }) => durationMs));

  return [
    figure('Builders up', `${inState('up')} of ${builders.length}`, others.join(', ') || 'none away'),
    figure('Running', running.length, `for ${counted(new Set(running.map(({ key }) => key)).size, 'repo')}`),
    figure('Waiting', waiting.length, waiting.length > 0 ? `the longest for ${duration(longestWait)}` : 'no queue'),
    figure(
      'Warm share',
      percent(atHome.length, repeats.length),
      repeats.length > 0 ? `of ${counted(repeats.length, 'repeat build')} ran at home` : 'no repeat builds yet',
    ),
    figure('Cached steps', percent(total('cachedSteps'), total('steps')), `of ${counted(total('steps'), 'step')}`),
  ];
}
