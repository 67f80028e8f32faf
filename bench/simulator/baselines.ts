/** What a load balancer can do. Each picks a builder that is up, where the build then waits for a place, without limit. */
import type { Machine, Machines } from './machines.ts';
import type { Policy } from './simulate.ts';
import type { Build } from './trace.ts';

type Choose = (build: Build, connections: (machine: Machine) => number) => Machine | undefined;

function balancer(machines: Machines, choose: Choose): ReturnType<Policy> {
  const queues = new Map<Machine, Build[]>();
  const connections = (machine: Machine) => machine.runs.size + (queues.get(machine)?.length ?? 0);
  let unplaced: Build[] = [];

  return {
    step({ now, size, arrivals }) {
      machines.resize({ awake: size, homes: size }, now);
      const builds = [...unplaced, ...arrivals];
      unplaced = [];
      for (const build of builds) {
        const machine = choose(build, connections);
        if (!machine) unplaced.push(build);
        else if (queues.has(machine)) queues.get(machine).push(build);
        else queues.set(machine, [build]);
      }
      for (const [machine, queue] of queues) {
        if (machine.presence !== 'up') unplaced = unplaced.concat(queue.splice(0));
        for (const build of queue.splice(0, machine.maxBuilds - machine.runs.size)) machines.start(build, machine, now);
        if (queue.length === 0) queues.delete(machine);
      }
      return [];
    },
  };
}

/** Goes round the builders that are up, from where it last stopped, and takes the first of the cheapest. */
function inRotation(machines: Machines, cost: (connections: number) => number) {
  let last = 0;
  return balancer(machines, (_, connections) => {
    const { all } = machines;
    let [best, lowest] = [-1, Infinity];
    for (let step = 1; step <= all.length && lowest > 0; step++) {
      const ordinal = (last + step) % all.length;
      const price = all[ordinal].presence === 'up' ? cost(connections(all[ordinal])) : Infinity;
      if (price < lowest) [best, lowest] = [ordinal, price];
    }
    last = Math.max(best, 0);
    return all[best];
  });
}

export const roundRobin: Policy = (machines) => inRotation(machines, () => 0);

export const leastConnections: Policy = (machines) => inRotation(machines, (connections) => connections);

export const plainRing: Policy = (machines) =>
  balancer(machines, ({ repo }) =>
    machines.ring
      .choicesFor(repo.key)
      .map((name) => machines.members.get(name))
      .find(({ presence }) => presence === 'up'),
  );
