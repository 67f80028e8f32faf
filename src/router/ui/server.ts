import { once } from 'node:events';
import { isIP } from 'node:net';
import express from 'express';
import type { PoolView } from '../../api/pool-view.ts';

/** Any other name may be a web page's own, pointed at loopback to read the pool through the visitor's browser. */
const isOurName = (hostname = ''): boolean => hostname === 'localhost' || isIP(hostname.replace(/^\[|\]$/g, '')) !== 0;

/** Serves /api. It has no login: whoever can reach the port may read. */
export async function serveUi(
  address: { host?: string; port: number },
  view: (key?: string) => Promise<PoolView>,
): Promise<void> {
  const app = express().disable('x-powered-by').disable('etag');
  app.use((request, response, next) => {
    if (isOurName(request.hostname)) return next();
    response.status(403).type('text').send('open this page as localhost, or by its IP address\n');
  });
  app.get('/api', async ({ query: { key } }, response) => {
    response.set('cache-control', 'no-store').json(await view(typeof key === 'string' ? key : undefined));
  });
  const server = app.listen(address);
  server.maxConnections = 256;
  await once(server, 'listening');
}
