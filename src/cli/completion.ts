import type { Command, Option } from 'commander';
import type { ClusterFlags } from './cluster.ts';

/** Each asks the program itself, so it never goes stale. With no candidates, the shell offers files. */
export const completionScripts = {
  bash: `_bkpool() { mapfile -t COMPREPLY < <(bkpool __complete "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null); }
complete -o default -F _bkpool bkpool`,
  zsh: `#compdef bkpool
_bkpool() {
  local -a candidates=(\${(f)"$(bkpool __complete "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#candidates )); then compadd -a candidates; else _files; fi
}
compdef _bkpool bkpool`,
  fish: `complete -c bkpool -a '(bkpool __complete (commandline -opc)[2..] (commandline -ct | string collect --allow-empty) 2>/dev/null)'`,
};

export async function printCandidates(program: Command, words: string[]): Promise<void> {
  for (const candidate of await complete(program, words)) console.log(candidate);
}

/** Candidates for the last of `words`, which may be empty. */
async function complete(program: Command, words: string[]): Promise<string[]> {
  const current = words.at(-1) ?? '';
  const values: Record<string, string> = {};
  let command = program;
  let option: Option | undefined;
  // `--context=prod` and `-nbuilds` are each two words, and bash makes a third of the sign.
  const split = (word: string): string[] => /^(--[\w-]+(?==)|-n(?=.))=?(.*)/.exec(word)?.slice(1) ?? [word];
  for (const word of words.slice(0, -1).flatMap(split)) {
    if (word === '=') continue;
    if (option) values[option.attributeName()] = word;
    else command = command.commands.find((each) => each.name() === word) ?? command;
    option = command.options.find(({ required, short, long }) => required && (word === short || word === long));
  }
  const subject = option ?? command.registeredArguments[0];
  const candidates = async (): Promise<string[]> => {
    if (!option && current.startsWith('-')) return [...command.options.flatMap(({ long }) => long ?? []), '--help'];
    if (!subject) return command.commands.map((each) => each.name());
    return subject.argChoices ?? namesIn(values, subject.name());
  };
  return (await candidates()).filter((candidate) => candidate.startsWith(current));
}

async function namesIn(flags: ClusterFlags, what: string): Promise<string[]> {
  if (what !== 'pool' && what !== 'builder') return [];
  const { listPools, openCluster, podsOf } = await import('./cluster.ts');
  const cluster = await openCluster(flags);
  const objects = await (what === 'pool' ? listPools(cluster) : podsOf(cluster, 'builder'));
  return objects.flatMap(({ metadata }) => metadata?.name ?? []);
}
