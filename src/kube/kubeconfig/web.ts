import { requestText, type Answer, type Bounds } from '../../util/https.ts';
import { proxyAgent } from './proxy-agent.ts';
import { proxyFromEnvironment } from './proxy-rules.ts';
import { anchors } from './tls.ts';

interface Request {
  /** Default: the system's CAs. */
  ca?: string;
  headers?: Record<string, string>;
}

/** A GET from a server outside the cluster, with this machine's CAs and proxy, as Go would make it. */
export async function getFromWeb(url: URL, { ca = '', headers }: Request, bounds: Bounds): Promise<Answer> {
  const proxy = proxyFromEnvironment(url, process.env);
  const agent = proxy && proxyAgent(proxy, url, process.env);
  try {
    const trust = await anchors(ca, url.host, process.env);
    const options = { ...trust, ...(agent && { agent }), headers: { 'user-agent': 'buildkit-pool', ...headers } };
    return await requestText(url, options, bounds);
  } finally {
    agent?.destroy();
  }
}
