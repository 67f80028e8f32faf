/** What a client is told before it has a builder, made up of the answers of the groups that it may use. */
import { create, toBinary } from '@bufbuild/protobuf';
import {
  decode,
  ListWorkersResponse_PlatformSchema as PlatformSchema,
  ListWorkersResponseSchema,
} from '../../buildkit/messages.ts';
import { nativePlatformsLabel } from '../../buildkit/platforms.ts';
import type { DaemonInfo } from '../../buildkit/queries.ts';
import { renumbered } from '../../buildkit/wire.ts';
import { minimum } from '../../util/minimum.ts';
import type { Fleet } from './fleet.ts';

interface Group {
  architecture: string | undefined;
  fleet: Pick<Fleet, 'daemonInfo' | 'features'>;
}

/** The oldest daemon speaks for all, so that a client counts on nothing that its builder lacks. */
export function oldestInfo(groups: Group[]): DaemonInfo | undefined {
  const answered = groups.filter(({ fleet }) => fleet.daemonInfo());
  return minimum(answered, ({ fleet }) => fleet.features)?.fleet.daemonInfo();
}

/** The first group's worker, with the platforms of all. One that has never run is known by its architecture alone. */
export function workersOf(groups: Group[]): Uint8Array | undefined {
  const replies = groups.map(({ fleet }) => fleet.daemonInfo()?.workers);
  if (groups.length === 1) return replies[0];
  const lists = replies.map((reply) => reply && decode(ListWorkersResponseSchema, reply));
  const list = lists.find((one) => one?.workers[0]);
  const worker = list?.workers[0];
  if (!list || !worker) return undefined;

  const platforms = groups.flatMap(({ architecture }, index) => {
    const native = architecture ? [create(PlatformSchema, { os: 'linux', architecture })] : [];
    return lists[index]?.workers[0]?.platforms ?? native;
  });
  const byName = new Map(platforms.map((one) => [`${one.os}/${one.architecture}/${one.variant}`, one]));
  const native = new Set(groups.flatMap(({ architecture }) => (architecture ? `linux/${architecture}` : [])));
  worker.platforms = [...byName.values()];
  worker.labels[nativePlatformsLabel] = [...native].join();
  return toBinary(ListWorkersResponseSchema, list);
}

const workersInPong = 3;

/** A frontend that runs in the client takes the first worker's platform for that of its builder. */
export function pongFor(group: Group, groups: Group[]): Uint8Array | undefined {
  const own = group.fleet.daemonInfo()?.pong;
  const oldest = oldestInfo(groups)?.pong ?? own;
  if (!oldest || !own || own === oldest) return oldest;
  const capabilities = renumbered(oldest, (number) => (number === workersInPong ? undefined : number));
  return Buffer.concat([capabilities, renumbered(own, (number) => (number === workersInPong ? number : undefined))]);
}
