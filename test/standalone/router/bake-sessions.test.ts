import { randomBytes } from 'node:crypto';
import { startBuild } from '../../support/build.ts';
import { writeFiles } from '../../support/cleanup.ts';
import { buildctl } from '../../support/clients.ts';
import { startFleet } from '../../support/fleet.ts';
import { linkedBuilds } from '../../support/library-client.ts';
import { succeeded } from '../../support/process.ts';
import { announced, newBake, printing, routeTo } from './bake.ts';
import { newGate } from './gate.ts';

let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 2 });
});

const at = (home, name) => routeTo(home, fleet.builders, name);

describe('a linked target on another builder than its parent', () => {
  async function bakeLinked(repo, flags, command, files) {
    const [base, app] = [at('b0', `${repo}/base`), at('b1', `${repo}/app`)];
    const secret = (name) => (flags.includes('secret') ? [`id=token,src=${name}.token`] : []);
    const bake = newBake(
      { base: { route: base, secret: secret('base') }, app: { route: app, parent: 'base', secret: secret('app') } },
      {
        'base/Dockerfile': printing(command, flags),
        'app/Dockerfile': `${printing(command, flags)}COPY --from=parent /result /inherited\n`,
        ...files,
      },
    );
    const result = await bake.run(fleet.router);
    expect(announced(result.output)).toEqual({ [base]: 'b0 (home)', [app]: 'b1 (home)' });
    return result.files;
  }
  const expected = { 'base/result': 'of base', 'app/inherited': 'of base', 'app/result': 'of app' };

  test("gets the parent's own context for the parent's steps", async () => {
    const files = { 'base/source': 'of base', 'app/source': 'of app' };
    expect(await bakeLinked('files', '--mount=target=/src', 'cat /src/source', files)).toEqual(expected);
  });

  test("gets the parent's own context also where the parent ends first", async () => {
    const files = await linkedBuilds(fleet.router, [at('b0', 'early/base'), at('b1', 'early/app')], {
      'parent/Dockerfile': 'FROM scratch\nCOPY source /inherited\n',
      'parent/source': 'of base',
      'child/Dockerfile': 'FROM parent\nCOPY source /own\n',
      'child/source': 'of app',
    });
    expect(files).toEqual({ inherited: 'of base', own: 'of app' });
  });

  test("gets the parent's own secret, where both have one of that id", async () => {
    const files = { 'base.token': 'of base', 'app.token': 'of app' };
    expect(await bakeLinked('secrets', '--mount=type=secret,id=token', 'cat /run/secrets/token', files)).toEqual(
      expected,
    );
  });

  test("gets the parent's secret also where another build with the same steps ends meanwhile", async () => {
    const [gate, base] = [await newGate(), at('b0', 'twins/base')];
    const Dockerfile = `FROM busybox\nRUN ${gate.wait}\nRUN --mount=type=secret,id=token cp /run/secrets/token /result\n`;
    const twin = await startBuild(fleet.router, { tool: 'buildx', route: base, context: { Dockerfile } });
    await gate.reached();
    const bake = newBake(
      {
        base: { route: base, secret: ['id=token,src=token'], output: [] },
        app: { route: at('b1', 'twins/app'), parent: 'base' },
      },
      {
        token: 'of base',
        'base/Dockerfile': Dockerfile,
        'app/Dockerfile': 'FROM scratch\nCOPY --from=parent /result /\n',
      },
    );
    const baking = bake.run(fleet.router);
    await gate.reached(2);

    await twin.kill();
    await fleet.router.logged({ message: 'build', key: base, outcome: 'cancelled' });
    gate.open();

    expect((await baking).files).toEqual({ 'app/result': 'of base' });
  });
});

describe('a second run sends no unchanged file, and leaves no more copies,', () => {
  const megabyte = 1_000_000;
  /** Plain progress shows no size for a step that ends at once, so the daemons' own events are read. */
  function megabytesSent(output) {
    const statuses = output.match(/^\{.*\}$/gm).flatMap((line) => JSON.parse(line).statuses ?? []);
    const transfers = statuses.filter(({ id, completed }) => id.startsWith('transferring context') && completed);
    return Math.round(Math.max(0, ...transfers.map(({ current = 0 }) => current)) / megabyte);
  }

  async function copiesOn(builder) {
    const records = JSON.parse(succeeded(await buildctl(builder, ['du', '--format', 'json'])).stdout) ?? [];
    return records.filter(({ description, size }) => description === 'local source for context' && size > megabyte);
  }
  const copies = async () => (await Promise.all(fleet.builders.map(copiesOn))).flat().length;

  const folder = (name) => ({
    [`${name}/Dockerfile`]: 'FROM scratch\nCOPY data version /\n',
    [`${name}/data`]: randomBytes(2 * megabyte),
    [`${name}/version`]: 'first',
  });

  async function runTwice(targets, folders, ...args) {
    const bake = newBake(targets, Object.assign({}, ...folders.map(folder)));
    const run = () => bake.run(fleet.router, '--progress', 'rawjson', ...args);
    const before = await copies();
    const first = await run();
    for (const name of folders) writeFiles(bake.dir, { [`${name}/version`]: 'the second' });
    const second = await run();
    for (const name of Object.keys(targets)) expect(second.files[`${name}/version`]).toBe('the second');
    return { sent: [first, second].map(({ output }) => megabytesSent(output)), copies: (await copies()) - before };
  }

  test('with --jobs 1, where a shared context is first used long after its session began', async () => {
    const route = 'serial';
    const targets = { api: { route }, image: { route, context: 'web' }, tests: { route, context: 'web' } };
    expect(await runTwice(targets, ['api', 'web'], '--jobs', '1')).toEqual({ sent: [2, 0], copies: 2 });
  });

  test('where several keys share a context, on one builder and on two', async () => {
    const target = (home, name) => ({ context: 'app', route: at(home, name) });
    const targets = { api: target('b0', 'api'), web: target('b0', 'web'), cron: target('b1', 'cron') };
    expect(await runTwice(targets, ['app'])).toEqual({ sent: [2, 0], copies: 2 });
  });
});
