/** Which proxy a request goes through, by the rules of Go's net/http. */
import { BlockList, isIP } from 'node:net';
import type { ClusterEntry } from './file.ts';
import { hostOf } from './server.ts';

/** A cluster's proxy-url comes first, and NO_PROXY does not apply to it. */
export const proxyFor = (cluster: ClusterEntry, target: URL, env: NodeJS.ProcessEnv): URL | undefined =>
  cluster['proxy-url']
    ? parseProxy(cluster['proxy-url'], `the proxy-url of cluster ${cluster.name}`)
    : proxyFromEnvironment(target, env);

export function proxyFromEnvironment(target: URL, env: NodeJS.ProcessEnv): URL | undefined {
  const read = (name: string): string => env[name] || env[name.toLowerCase()] || '';
  const variable = target.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const proxy = read(variable);
  const exceptions = ['127.0.0.0/8', '::1', ...read('NO_PROXY').toLowerCase().split(',')];
  if (!proxy || target.hostname === 'localhost' || exceptions.some((rule) => covers(rule.trim(), target)))
    return undefined;
  return parseProxy(proxy.includes('://') ? proxy : `http://${proxy}`, variable);
}

export const portOf = ({ port, protocol }: URL): number =>
  Number(port || ({ 'http:': 80, 'https:': 443 }[protocol] ?? 1080));

function parseProxy(text: string, source: string): URL {
  const url = URL.parse(text);
  if (url?.hostname && ['http:', 'https:', 'socks5:', 'socks5h:'].includes(url.protocol)) return url;
  // Not quoted, since it may hold a password.
  throw new Error(`${source} is no http, https or socks5 URL. Set one such as http://proxy.example.com:3128.`);
}

/** A rule is `*`, a range, or an address or a domain with an optional port. */
function covers(rule: string, target: URL): boolean {
  if (rule === '*') return true;
  const host = hostOf(target);
  const [, network, bits] = /^(.+)\/(\d+)$/.exec(rule) ?? [];
  if (network) return isInRange(host, network, Number(bits));

  const [, name = rule, port] = /^\[(.+)\]:(\d*)$/.exec(rule) ?? /^([^:]*):(\d*)$/.exec(rule) ?? [];
  if (!name || (port && Number(port) !== portOf(target))) return false;
  if (isIP(name) || isIP(host)) return isInRange(host, name);
  const domain = name.replace(/^\*\./, '.');
  // With a leading dot, it covers only the names below the domain.
  return domain.startsWith('.') ? host.endsWith(domain) : `.${host}`.endsWith(`.${domain}`);
}

function isInRange(host: string, network: string, bits?: number): boolean {
  const [family, allBits] = isIP(network) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
  if (!isIP(network) || isIP(host) !== isIP(network) || (bits ?? 0) > allBits) return false;
  const range = new BlockList();
  range.addSubnet(network, bits ?? allBits, family);
  return range.check(host, family);
}
