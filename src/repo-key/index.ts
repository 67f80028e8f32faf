import { argumentKey, contextKey, remoteKey } from './git.ts';
import { imageKey } from './image.ts';

/** What a build says about where it comes from. */
export interface Clues {
  /** The frontend's options. */
  attrs: Record<string, string>;
  serverName: string | undefined;
  hostnames: readonly string[];
  /** Each exporter's `name` attribute, which may list several. */
  imageNames: readonly string[];
  clientName: string;
  /** The repo that the job's token named. */
  jobRepo?: string;
}

export type KeySource = 'argument' | 'server-name' | 'vcs' | 'context' | 'token' | 'image' | 'client';

export interface RepoKey {
  key: string;
  source: KeySource;
}

const routeArgument = 'BUILDKIT_POOL_ROUTE';
const maxKeyBytes = 256;
/** With what else can break or reorder a line of a log. */
const controlCharacter = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/u;

const attribute = ({ attrs }: Clues, name: string): string => attrs[name] ?? '';

const givenContext = (attrs: Clues['attrs']): string => {
  const name = attrs['contextkey'] ?? 'context';
  return Object.hasOwn(attrs, name) ? (attrs[name] ?? '') : '';
};

/** Where a remote context comes from. buildx sends one that it has worked on as an input, with its URL beside it. */
export const contextUrl = (attrs: Clues['attrs']): string => givenContext(attrs) || (attrs['input:context'] ?? '');

/** An input's URL is sent only for git, so it names a repo however it is spelled. */
function gitContextKey(attrs: Clues['attrs']): string | undefined {
  const url = contextUrl(attrs);
  return contextKey(url) ?? (url && !givenContext(attrs) ? remoteKey(url) : undefined);
}

/** The first source that names a repo wins. */
const sources: { source: KeySource; origin: string; read: (clues: Clues) => string | undefined }[] = [
  {
    source: 'argument',
    origin: `the build argument ${routeArgument}`,
    read: (clues) => argumentKey(attribute(clues, `build-arg:${routeArgument}`)),
  },
  { source: 'server-name', origin: 'the TLS server name', read: serverNameKey },
  { source: 'vcs', origin: 'the git remote', read: (clues) => remoteKey(attribute(clues, 'vcs:source').trim()) },
  { source: 'context', origin: 'the git context', read: (clues) => gitContextKey(clues.attrs) },
  { source: 'token', origin: "the job's token", read: ({ jobRepo }) => jobRepo },
  { source: 'image', origin: 'the image name', read: firstImageKey },
  { source: 'client', origin: "the client certificate's name", read: ({ clientName }) => clientName },
];

/** A refusal never quotes the key: it may be huge, or a secret that was pasted into the wrong variable. */
export function keyOf(clues: Clues): RepoKey | { refusal: string } {
  for (const { source, origin, read } of sources) {
    const key = read(clues);
    if (key === undefined || /^ *$/.test(key)) continue;
    const fault = faultOf(key);
    return fault === undefined ? { key, source } : refuse(`the repo key from ${origin} ${fault}`);
  }
  return refuse('nothing in this build names its repo, and the client certificate has no name');
}

/** For a key that its client may not build. `allowed` completes "may build only …". */
export function describeTrespass({ key, source }: RepoKey, client: string, allowed: string): string {
  const origin = sources.find((each) => each.source === source)?.origin;
  const what = source === 'client' ? 'nothing in this build names its repo' : `${origin} names the repo ${key}`;
  return `${what}, but the client ${JSON.stringify(client)} may build only ${allowed}. Set the build argument ${routeArgument} to one of those.`;
}

export const isValidKey = (key: string): boolean => key !== '' && faultOf(key) === undefined;

function faultOf(key: string): string | undefined {
  const bytes = Buffer.byteLength(key);
  if (bytes > maxKeyBytes) return `is too long (${bytes} bytes)`;
  return controlCharacter.test(key) ? 'holds control characters' : undefined;
}

const refuse = (reason: string): { refusal: string } => ({
  refusal: `${reason}. Set the build argument ${routeArgument} to a printable name of at most ${maxKeyBytes} bytes.`,
});

function serverNameKey({ serverName = '', hostnames }: Clues): string | undefined {
  const normalize = (name: string): string => name.toLowerCase().replace(/\.$/, '');
  const [name, known] = [normalize(serverName), hostnames.map(normalize)];
  // The pool `web` in the namespace `web` answers to `web` and `web.web`. The second is not the repo `web`.
  if (known.includes(name)) return undefined;
  const [label, ...domain] = name.split('.');
  return known.includes(domain.join('.')) ? label : undefined;
}

function firstImageKey({ imageNames }: Clues): string | undefined {
  const names = imageNames.flatMap((list) => list.split(','));
  return names.map((name) => imageKey(name.trim())).find((key) => key !== undefined);
}
