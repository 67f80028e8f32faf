import Sequencer from '@jest/test-sequencer';

/** These mostly wait for a clock. Started last, they would leave the cores idle. */
const waits = ({ path }) =>
  /(patience|stuck|slow-changes|planned-changes|crashes|autoscaling)(\.long)?\.test/.test(path);

export default class WaitingFirst extends Sequencer {
  sort(tests) {
    return super.sort(tests).toSorted((a, b) => waits(b) - waits(a));
  }
}
