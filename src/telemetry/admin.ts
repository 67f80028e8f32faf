import { once } from 'node:events';
import type { Server } from 'node:http';
import express from 'express';
import { collectDefaultMetrics, Registry } from 'prom-client';

export function createRegistry(): Registry {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  return registry;
}

export interface AdminOptions {
  /** Every address, when absent. */
  host?: string;
  port: number;
  registry: Registry;
  /** Why the process should get no traffic, or nothing when it should. */
  whyNotReady: () => string | undefined;
}

/** Serves /healthz, /readyz and /metrics. */
export async function serveAdmin({ host, port, registry, whyNotReady }: AdminOptions): Promise<Server> {
  const app = express().disable('x-powered-by');
  app.get('/healthz', (_request, response) => {
    response.type('text').send('ok\n');
  });
  app.get('/readyz', (_request, response) => {
    const reason = whyNotReady();
    response.status(reason ? 503 : 200);
    response.type('text').send(`${reason ?? 'ok'}\n`);
  });
  app.get('/metrics', async (_request, response) => {
    response.type(registry.contentType).send(await registry.metrics());
  });
  const server = app.listen({ host, port });
  server.maxConnections = 256;
  await once(server, 'listening');
  return server;
}
