/** What is left of a clone URL without its credentials, port, query and fragment. */
export interface GitUrl {
  /** `ssh` for the scp-like form. */
  scheme: string;
  host: string;
  path: string;
}

const schemePrefix = /^([a-z][a-z0-9+.-]{0,30}):\/\//i;
const anyHost = String.raw`[\p{L}\p{N}_.-]{1,255}|\[[0-9a-fA-F:.]{2,45}\]`;
const afterScheme = new RegExp(String.raw`^(${anyHost})(?::\d{0,5})?(?:/([^?#]*)|[?#]|$)`, 'u');
/** Git also takes `[host:port]:path`, and GitLab offers it when SSH is on another port. */
const scpLike = new RegExp(String.raw`^\[?(${anyHost})(?::\d{1,5}\])?:([^?#]*)`, 'u');
const fullHost = /^(?:[\w.-]{1,253}\.[a-z][a-z0-9-]{1,62}|\d{1,3}(?:\.\d{1,3}){3})[:/]/i;

/** Not `new URL`: it knows no scp-like form, and takes a password that holds a slash for a host and a path. */
export function parseGitUrl(text: string): GitUrl | undefined {
  const [prefix = '', scheme = 'ssh'] = schemePrefix.exec(text) ?? [];
  const address = withoutCredentials(text.slice(prefix.length), prefix !== '');
  const [, host, path = ''] = (prefix ? afterScheme : scpLike).exec(address) ?? [];
  return host === undefined ? undefined : { scheme: scheme.toLowerCase(), host, path };
}

export const hasScheme = (text: string): boolean => schemePrefix.test(text);

/** The text from the last `@host.domain/` on. Whatever precedes that is taken for a login, however it is escaped. */
export function afterLogin(text: string): string | undefined {
  const parts = text.split('@');
  const index = parts.findLastIndex((part) => fullHost.test(part));
  return index > 0 ? parts.slice(index).join('@') : undefined;
}

/** Paths and branches may hold an `@` too, so the last one ends the login only where nothing else makes sense. */
function withoutCredentials(text: string, isUrl: boolean): string {
  const certain = afterLogin(text);
  if (certain !== undefined) return certain;
  const [authority = ''] = text.split(/[/?#]/, 1);
  const address = text.slice(authority.lastIndexOf('@') + 1);
  const [beforeFragment = ''] = address.split(/[?#]/, 1);
  const isSound = isUrl ? Boolean(afterScheme.exec(address)?.[2]) : scpLike.test(address);
  return isSound && !/@[^/]{1,255}\//.test(beforeFragment) ? address : text.slice(text.lastIndexOf('@') + 1);
}
