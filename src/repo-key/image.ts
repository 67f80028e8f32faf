const reference = /^(?:([\w.-]+(?::\d+)?|\[[0-9a-f:]+\](?::\d+)?)\/)?([\w./-]+)(?::[\w.-]+)?(?:@\w+:[0-9a-f]{32,})?$/i;
const dockerHub = ['docker.io', 'index.docker.io', 'registry-1.docker.io'];

/**
 * An image's repository, spelled out in full, without tag or digest.
 * What is no image name gives no key: the builder says what is wrong with it, as it would without us.
 */
export function imageKey(name: string): string | undefined {
  const [, first, rest] = reference.exec(name.toLowerCase()) ?? [];
  if (rest === undefined) return undefined;
  const isRegistry = first !== undefined && (first === 'localhost' || /[.:]/.test(first));
  if (isRegistry && !dockerHub.includes(first)) return `${first}/${rest}`;
  const path = isRegistry || first === undefined ? rest : `${first}/${rest}`;
  return `docker.io/${path.includes('/') ? path : `library/${path}`}`;
}
