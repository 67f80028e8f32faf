import { keyOf } from '../../../src/repo-key/index.ts';

export const noClues = {
  attrs: {},
  serverName: undefined,
  hostnames: ['buildkit.example.com', 'web', 'web.web', 'web.web.svc'],
  imageNames: [],
  clientName: 'agents',
};

const attributes = { argument: 'build-arg:BUILDKIT_POOL_ROUTE', vcs: 'vcs:source', context: 'context' };

export function withClue(clues, source, text) {
  if (source === 'server-name') return { ...clues, serverName: text };
  if (source === 'image') return { ...clues, imageNames: [text] };
  if (source === 'client') return { ...clues, clientName: text };
  return { ...clues, attrs: { ...clues.attrs, [attributes[source]]: text } };
}

export const keyFrom = (source, text) => keyOf(withClue(noClues, source, text));
