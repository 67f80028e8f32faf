/** The program of the token port's thread. */
import { parentPort, workerData } from 'node:worker_threads';
import { Admission } from './admission.ts';
import type { Outcome } from './denial.ts';
import { discoverKeys, withClusterKeys } from './discovery.ts';
import { exchange } from './exchange.ts';
import type { FromThread, Log, Settings, Start, ToThread } from './messages.ts';
import { TokenServer } from './server.ts';

const reportEveryMs = 250;

const { address, inCluster, settings: first } = workerData as Start;
const tell = (message: FromThread): void => parentPort?.postMessage(message);

const logAt = (level: keyof Log) => (message: string, fields: object) => tell({ level, message, fields });
const log: Log = { error: logAt('error'), warn: logAt('warn'), info: logAt('info') };

// In batches, or a flood would reach the router's own thread after all.
const counts = new Map<Outcome, number>();
setInterval(() => {
  if (counts.size > 0) tell({ counts: [...counts] });
  counts.clear();
}, reportEveryMs);

let { signer } = first;
const admission = new Admission(inCluster ? await withClusterKeys(discoverKeys) : discoverKeys, log);
const server = new TokenServer({
  exchange: (request) => exchange(request, { admission, signer: () => signer, log }),
  count: (outcome) => counts.set(outcome, (counts.get(outcome) ?? 0) + 1),
  log,
});

function configure(settings: Settings): void {
  signer = settings.signer;
  admission.configure(settings.clients);
  server.present(settings.certificate);
}

const confirm = ({ clients }: Settings): void => tell({ serving: clients.flatMap(({ uris }) => uris) });

configure(first);
await server.listen(address);
confirm(first);
parentPort?.on('message', (message: ToThread) => {
  if (message === 'close') return void server.close().then(() => process.exit());
  configure(message);
  confirm(message);
});
