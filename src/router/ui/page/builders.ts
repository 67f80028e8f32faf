import type { BuilderView, PoolView, RouteView } from '../../../api/pool-view.ts';
import { html, type Html } from './html.ts';
import { badge, counted, repoLink, size } from './words.ts';

const shownAtFirst = 5;

export function builderCards({ builders, routes }: PoolView): Html {
  if (builders.length === 0) return html`<p class="empty">The pool has no builders.</p>`;
  const cards = builders.map((builder) =>
    card(
      builder,
      routes.filter((route) => route.builder === builder.name),
    ),
  );
  return html`<div class="cards">${cards}</div>`;
}

function card(
  { name, state, trouble, builds, maxBuilds, repos, diskBytes, cacheMountBytes }: BuilderView,
  routes: RouteView[],
): Html {
  const [first, rest] = [routes.slice(0, shownAtFirst), routes.slice(shownAtFirst)];
  return html`<article class="builder">
    <header>
      <h3>${name}</h3>
      ${badge(state)}
    </header>
    ${trouble !== undefined && html`<p><strong>${trouble}</strong></p>`}
    ${maxBuilds !== undefined && html`<progress aria-label="Places taken" value="${builds}" max="${maxBuilds}"></progress>`}
    <p>
      ${maxBuilds === undefined ? counted(builds, 'build') : `${builds} of ${counted(maxBuilds, 'build')}`} ·
      ${counted(repos, 'repo')}
    </p>
    <p>
      ${diskBytes === undefined ? 'Disk not measured' : `${size(diskBytes)} on disk, ${size(cacheMountBytes)} in cache mounts`}
    </p>
    ${
      first.length > 0 &&
      html`<ul>
        ${first.map(resident)}
      </ul>`
    }
    ${
      rest.length > 0 &&
      html`<details id="repos-of-${name}">
        <summary>${rest.length} more</summary>
        <ul>
          ${rest.map(resident)}
        </ul>
      </details>`
    }
  </article>`;
}

function resident({ key, builder, pinned, cacheMountBytes, cacheAt, handOver }: RouteView): Html {
  const notes = [
    pinned && 'pinned',
    cacheAt !== undefined && cacheAt !== builder && `cache mounts are on ${cacheAt}`,
    handOver?.error !== undefined && `hand-over failed: ${handOver.error}`,
  ].filter(Boolean);
  return html`<li>
    <span>${repoLink(key)}${notes.length > 0 && html`<small>${notes.join(' · ')}</small>`}</span
    ><span class="number">${size(cacheMountBytes)}</span>
  </li>`;
}
