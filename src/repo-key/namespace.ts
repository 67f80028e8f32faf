import { unescape } from 'node:querystring';

/** The Dockerfile frontend puts its value before the id of each cache mount. */
export const namespaceArgument = 'build-arg:BUILDKIT_CACHE_MOUNT_NS';

/** Has no slash, since BuildKit joins it to a mount's id with one. */
export const namespaceOf = (key: string): string => encodeURIComponent(key);

/** Nothing for a namespace that no key has. */
export function keyOfNamespace(namespace: string): string | undefined {
  const key = unescape(namespace);
  return key !== '' && namespaceOf(key) === namespace ? key : undefined;
}
