import type { Case } from '../lab.ts';

export const privilegedSteps = {
  'network.host': (url: string) => `RUN --network=host wget -qO done ${url}/file`,
  'security.insecure': () => 'RUN --security=insecure mount -t tmpfs tmpfs /tmp && touch done',
};

/** For daemons that have both entitlements. */
export const entitledCases: Case[] = Object.entries(privilegedSteps).map(([entitlement, step]) => ({
  name: `${entitlement}, when the client asks for it too`,
  async run({ build, attempt, producing, site }) {
    const dockerfile = producing(step(site.web.url));
    expect((await attempt(dockerfile)).output).toContain(`${entitlement} is not allowed`);
    expect((await build(dockerfile, { args: ['--allow', entitlement] })).files).toHaveProperty('done');
  },
}));
