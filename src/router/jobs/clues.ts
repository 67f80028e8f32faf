/** What a build's requests say about where it comes from. */
import { sourcesIn } from '../../buildkit/llb.ts';
import type { GatewaySolveRequest, SolveRequest } from '../../buildkit/messages.ts';
import type { Clues } from '../../repo-key/index.ts';
import type { Client } from '../../api/router-config.ts';

export function cluesOf(
  solve: SolveRequest,
  { serverName, name: clientName, job }: Client,
  hostnames: string[],
): Clues {
  const exporters = [...solve.exporters.map(({ attrs }) => attrs), solve.legacyExporterAttrs];
  const imageNames = exporters.flatMap(({ name }) => name ?? []);
  const attrs = optionsOf(solve.frontendAttrs, solve.frontendInputs);
  return { attrs, serverName, hostnames, imageNames, clientName, jobRepo: job?.repo };
}

/** The stock clients send a frontend's options with both Solves. Other programs may send them only with the gateway's. */
export const withGatewaySolve = (clues: Clues, { frontendOpt, frontendInputs }: GatewaySolveRequest): Clues => ({
  ...clues,
  attrs: optionsOf({ ...clues.attrs, ...frontendOpt }, frontendInputs),
});

/** A context may come as a definition. Only newer releases of buildx then add its URL to the options. */
function optionsOf(options: Record<string, string>, { context }: Record<string, Uint8Array>): Record<string, string> {
  const [source, another] = context && !options['input:context'] ? sourcesIn(context) : [];
  if (!source?.identifier.startsWith('git://') || another) return options;
  const [path = '', fragment] = source.identifier.split('#');
  const url = source.attrs['git.fullurl'] ?? path;
  return { ...options, 'input:context': fragment ? `${url}#${fragment}` : url };
}
