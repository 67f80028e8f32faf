import { once } from 'node:events';
import https from 'node:https';
import express from 'express';
import { ports, type BuilderFacts, type RouterReport } from '../../api/router-contract.ts';
import { keepCurrent, type TlsMaterial } from '../../pki/tls-files.ts';
import { wantedBy } from '../placement/place.ts';
import { buildsByBuilder } from '../placement/schedule.ts';
import type { Router } from '../router.ts';
import { buildsPath, notesPath, type Notes, type Peers } from './peers.ts';

type Certificates = Record<'outer' | 'inner', () => TlsMaterial>;

interface ForController {
  onAsked: () => void;
  apiFailure: () => string | undefined;
}

/** The port for the controller and the other routers. A builder's certificate is for servers only, and cannot call it. */
export async function servePeers(
  router: Router,
  peers: Peers,
  certificates: Certificates,
  { onAsked, apiFailure }: ForController,
): Promise<void> {
  const app = express().disable('x-powered-by').disable('etag');
  app.get('/report', (_request, response) => {
    onAsked();
    response.json({ ...reportOf(router, certificates), apiFailure: apiFailure() } satisfies RouterReport);
  });
  app.get('/builders', async (_request, response) => void response.json(await factsOf(router)));
  app.get(buildsPath, (_request, response) => void response.json(router.journal.builds));
  app.post(notesPath, express.json({ limit: '8mb' }), (request, response) => {
    response.json(peers.answer(request.body as Notes));
  });

  const server = https.createServer({ requestCert: true, handshakeTimeout: 10_000 }, app);
  keepCurrent(server, certificates.inner);
  server.maxConnections = 256;
  await once(server.listen(ports.peer), 'listening');
}

function reportOf(
  { fleet, reservations, dispatcher, handOvers }: Router,
  { outer, inner }: Certificates,
): RouterReport {
  const own = reservations.own;
  const [builds, owed] = [buildsByBuilder(own), handOvers.owed()];
  const wanted = dispatcher.waits.flatMap((wait) => wantedBy(wait)?.name ?? []);
  return {
    tls: { outer: outer().digest, inner: inner().digest },
    builders: fleet.daemons.map(({ spec: { name, uid, draining }, up, symptoms, work }) => ({
      name,
      uid,
      up,
      ...symptoms,
      draining,
      builds: builds.get(name) ?? 0,
      work,
      handOvers: owed.get(name) ?? 0,
    })),
    demand: {
      running: own.filter(({ builder }) => builder).length,
      waiting: own.filter(({ builder }) => !builder).length,
      wanted: [...new Set(wanted)],
      idleMs: own.length > 0 ? 0 : Date.now() - reservations.lastActivity,
    },
  };
}

async function factsOf({ fleet, disks }: Router): Promise<BuilderFacts> {
  await disks.refresh({ maxAgeMs: 0 });
  return fleet.daemons.flatMap(({ name, up }) => {
    const disk = up ? disks.of(name) : undefined;
    return disk
      ? { name, snapshotter: disk.snapshotter, diskBytes: disk.bytes, cacheMountBytes: disk.cacheMountBytes }
      : [];
  });
}
