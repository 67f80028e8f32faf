import { maxArchitectures } from '../../api/pool-status.ts';

interface Architectures {
  asked?: string;
  /** The group's until now. */
  established?: string;
  /** One for each builder that has answered. */
  reported: string[];
}

/** The group's architecture, and then any others. It never changes unasked: that would change what images are built for. */
export function architecturesOf({ asked, established, reported }: Architectures): string[] {
  const countOf = (architecture: string): number => reported.filter((each) => each === architecture).length;
  const commonestFirst = [...new Set(reported)].sort((a, b) => countOf(b) - countOf(a) || a.localeCompare(b));
  // The spec names the nodes' architecture, and a daemon may be configured to claim another.
  const chosen = reported.find((each) => each === asked) ?? established;
  return [...new Set([...(chosen ? [chosen] : []), ...commonestFirst])].slice(0, maxArchitectures);
}
