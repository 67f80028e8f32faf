import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { KubeClient } from '../kube/client.ts';
import { Elector } from '../kube/elector.ts';
import { createRegistry, serveAdmin } from '../telemetry/admin.ts';
import { createLogger, type LogLevel } from '../telemetry/logger.ts';
import { Controller } from './controller.ts';

export interface ControllerFlags {
  routerImage: string;
  routerImagePullPolicy?: string;
  routerImagePullSecret?: string[];
  watchNamespace?: string[];
  clusterDomain: string;
  leaseNamespace?: string;
  leaseName: string;
  adminPort: number;
  logLevel: LogLevel;
}

/** `bkpool controller`: stands by until it holds the Lease, then works until it is told to stop. */
export async function runController(flags: ControllerFlags): Promise<void> {
  const log = createLogger(flags.logLevel);
  const client = await KubeClient.connect();
  const registry = createRegistry();
  const namespaces = flags.watchNamespace ?? [];
  const controller = new Controller(client, {
    routerImage: {
      name: flags.routerImage,
      pullPolicy: flags.routerImagePullPolicy,
      pullSecrets: flags.routerImagePullSecret ?? [],
    },
    clusterDomain: flags.clusterDomain,
    namespaces,
    log,
    registry,
  });
  const elector = new Elector(client, {
    lease: { namespace: flags.leaseNamespace ?? client.namespace, name: flags.leaseName },
    identity: `${hostname()}_${randomUUID()}`,
    log,
    // Nothing less stops the writes that are under way before another leader begins its own.
    onLost: (reason) => {
      log.error('no longer the leader, so exiting', { reason });
      process.exit(1);
    },
  });

  let whyNotReady: string | undefined;
  const admin = await serveAdmin({ port: flags.adminPort, registry, whyNotReady: () => whyNotReady });
  const lead = async (): Promise<void> => {
    log.info('waiting for the lease');
    if (!(await elector.acquire())) return;
    whyNotReady = 'the pools and their objects have not been listed yet';
    await controller.start();
    whyNotReady = undefined;
    log.info('leading', { namespaces: namespaces.length > 0 ? namespaces : 'all' });
  };
  const signalled = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
  await Promise.race([signalled, lead().then(() => signalled)]);

  log.info('stopping');
  await controller.stop();
  await elector.release();
  admin.close();
  admin.closeAllConnections();
  client.close();
}
