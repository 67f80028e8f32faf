import { createHash } from 'node:crypto';

export type Usage = 'server' | 'client';

export const usageOids: Record<Usage, string> = { server: '1.3.6.1.5.5.7.3.1', client: '1.3.6.1.5.5.7.3.2' };

/** RFC 5280's ub-common-name. */
const maxCommonName = 64;

/** The name itself where it fits. A longer one ends in a digest, so that two of them stay distinct. */
export function commonName(name: string): string {
  const characters = [...name];
  if (characters.length <= maxCommonName) return name;
  const suffix = `-${createHash('sha256').update(name).digest('hex').slice(0, 8)}`;
  return characters.slice(0, maxCommonName - suffix.length).join('') + suffix;
}
