/** The Dockerfile frontend puts its value before the id of each cache mount. */
export const namespaceArgument = 'build-arg:BUILDKIT_CACHE_MOUNT_NS';

/** Has no slash, since BuildKit joins it to a mount's id with one. */
export const namespaceOf = (key: string): string => encodeURIComponent(key);
