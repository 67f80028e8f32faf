import { settleForPrune } from '../../buildkit/disk-usage.ts';
import { maxMessageBytes } from '../../buildkit/framing.ts';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import { decode, DiskUsageResponseSchema, encode } from '../../buildkit/messages.ts';
import type { Scope } from '../../repo-key/scope.ts';
import type { Call } from '../calls/call.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { askEachBuilder, onEachBuilder } from '../fleet/fan-out.ts';
import { showsUsage, type Sight } from './sight.ts';
import { usageReport } from './usage-report.ts';

/** Each reply is a list of records, and lists that are put one after another are one list. */
export async function serveDiskUsage(call: Call, { daemons, scope }: Sight): Promise<void> {
  const request = await call.request();
  const replies = await askEachBuilder(daemons(), (link) => link.unary(call.method, request, { signal: call.over }));
  const shown = replies.map((reply) => within(scope(), reply));
  call.reply(...usageReport(shown, maxMessageBytes, Date.now()));
}

function within(scope: Scope | undefined, reply: Uint8Array): Uint8Array {
  if (!scope) return reply;
  const { records } = decode(DiskUsageResponseSchema, reply);
  return encode(DiskUsageResponseSchema, { records: records.filter((record) => showsUsage(scope, record)) });
}

/** Limits such as --keep-storage hold for each builder on its own. `release` frees what the pool itself has in use there. */
export async function servePrune(
  call: Call,
  fleets: () => Fleet[],
  release: (daemon: Daemon) => Promise<unknown>,
): Promise<void> {
  const request = await call.request();
  const daemons = fleets().flatMap((fleet) => fleet.daemons);
  const pruned = await onEachBuilder(daemons, async (link, daemon) => {
    await release(daemon);
    // If a filter is wrong, the prune says so in its own words.
    await settleForPrune(link, request, call.over).catch(() => undefined);
    for await (const record of link.stream(call.method, request, { signal: call.over })) {
      if (!call.send(record)) await call.drained();
    }
    return daemon.name;
  });
  if (pruned.errors[0]) throw pruned.errors[0];

  // Somebody may be pruning to be rid of a secret, and must not think that it is gone.
  const missed = fleets()
    .flatMap(({ builders }) => [...builders.keys()])
    .filter((name) => !pruned.results.includes(name));
  if (missed.length === 0) return call.finish();
  const message = `not pruned, because away or asleep: ${missed.slice(0, 20).join(', ')}. Prune again when they are up.`;
  throw new GrpcError(Code.unavailable, message);
}
