import { eventually } from '../../support/eventually.ts';
import type { Case } from '../lab.ts';
import { privilegedSteps } from './entitlements.ts';

const failing = (name: string, instructions: string, expected: RegExp): Case => ({
  name,
  async run({ attempt, producing }) {
    const { code, output } = await attempt(producing(instructions));
    expect(output).toMatch(expected);
    expect(code).toBeGreaterThan(0);
  },
});

export const failureCases: Case[] = [
  failing(
    'a failing step, with its source excerpt',
    'RUN echo "ö 100%" >&2; exit 7',
    /3 \| >>> RUN echo "ö 100%"[^]*exit code: 7/,
  ),
  failing('a syntax error', 'FORM x', />>> FORM x[^]*unknown instruction: FORM/),
  failing('a missing file', 'COPY missing /', /"\/missing": not found/),
  failing('a missing secret', 'RUN --mount=type=secret,id=token,required true', /secret token: not found/),
  // The excerpt travels in a trailer, and holds the whole Dockerfile.
  failing('a failing step in a long Dockerfile', `${'# padding\n'.repeat(30_000)}RUN false`, /30003 \| >>> RUN false/),
  {
    name: 'entitlements that the daemon does not grant',
    async run({ start, producing, site, note }) {
      // At once, since each refusal takes the client five seconds.
      const refusals = Object.entries(privilegedSteps).map(async ([entitlement, step]) => {
        const client = await start(producing(step(site.web.url)), { args: ['--allow', entitlement] });
        const { code, output } = await client.done;
        expect(output).toContain(`granting entitlement ${entitlement} is not allowed`);
        return { code, error: output.match(/^error: .*/im)[0] };
      });
      note(await Promise.all(refusals));
    },
  },
  {
    name: 'Ctrl-C stops the step',
    async run({ start, producing, site, id, note }) {
      const client = await start(producing(`RUN wget ${site.web.url}/hang/${id}`));
      const request = () => site.web.requests.find(({ url }) => url === `/hang/${id}`);
      await client.until(() => request()?.closed === false);
      const { code, output } = await client.kill('SIGINT');
      expect(output).toMatch(/cancel/i);
      note(code);
      await eventually(() => request().closed);
    },
  },
];
