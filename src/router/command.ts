import { setFlagsFromString } from 'node:v8';
import { createLogger, type LogLevel } from '../telemetry/logger.ts';

export interface RouterOptions {
  config?: string;
  pool?: string;
  namespace?: string;
  logLevel: LogLevel;
}

/** Runs until SIGTERM or SIGINT, then drains. A second signal ends it at once. */
export async function runRouter({ config, pool, namespace, logLevel }: RouterOptions): Promise<void> {
  suitHeapToRelaying();
  const log = createLogger(logLevel);
  const start = async (): Promise<() => Promise<void>> => {
    if (config) return (await import('./standalone.ts')).startStandalone(config, log);
    if (pool && namespace) return (await import('./in-cluster.ts')).startInCluster({ pool, namespace }, log);
    throw new Error('say where the builders are: --config FILE, or in a pod --pool NAME --namespace NAMESPACE');
  };

  let drain: (() => Promise<void>) | undefined = undefined;
  let signalled = false;
  const stop = (signal: string): void => {
    if (signalled || !drain) process.exit(signalled ? 1 : 0);
    signalled = true;
    log.info('draining', { signal });
    void drain().finally(() => {
      log.info('stopped');
      // After the log has been written.
      setImmediate(() => process.stdout.write('', () => process.exit(0)));
    });
  };
  process.on('SIGTERM', stop).on('SIGINT', stop);
  // A fault in the bookkeeping of one build must not end all the others.
  process.on('unhandledRejection', (error) => log.error('unexpected failure', { error: (error as Error).stack }));
  drain = await start();
}

/**
 * Each read from a socket is a buffer outside V8's heap, and dead ones that add up to 64 MiB bring on a full collection.
 * That took 40% of a busy router's CPU. A young generation that stays small is swept long before.
 */
function suitHeapToRelaying(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  // Buffers in flight count as growth too. With less room than this, an upload sets off one full collection after another.
  setFlagsFromString('--heap-growing-percent=100');
  // Small buffers are cut from one of this size, which any of them keeps alive for as long as its build lasts.
  Buffer.poolSize = 2 ** 12;
}
