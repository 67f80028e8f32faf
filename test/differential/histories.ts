/** What may happen to one repo, as fast-check draws and shrinks it. */
import fc from 'fast-check';

const oneOf = fc.constantFrom;
/** Shrinks to `false`. */
const oneIn = (count: number) => fc.nat(count - 1).map((drawn) => drawn === count - 1);

/** Every version has the same size. A daemon takes a file whose size and time it knows as unchanged. */
const edit = fc.record({ text: oneOf('a', 'b', 'c'), time: oneOf('now', 'now', 'kept', 'original') });

/** The service has one connection for the whole history. A bake takes the longest. */
const tool = oneOf('buildctl', 'buildctl', 'service', 'service', 'buildx', 'bake');
const dockerfile = { tool, noCache: oneIn(5) };
const withEdit = { edit: fc.option(edit, { nil: undefined, freq: 3 }) };
const step = (kind: string, fields = {}) =>
  fc.record({ kind: fc.constant(kind), ...fields }, { noNullPrototype: true });

export const storeStates = {
  well: {},
  'slow to write': { method: 'PUT', delayMs: 700 },
  'slow to read': { method: 'GET', delayMs: 300 },
  forbidden: { status: 403 },
  unavailable: { status: 503 },
  silent: { delayMs: Infinity },
};

const steps: [weight: number, fc.Arbitrary<object>][] = [
  [8, step('build', { ...withEdit, ...dockerfile, usesMount: oneOf(true, true, true, false), failover: oneIn(10) })],
  [4, step('saved LLB', { ...withEdit, noCache: oneIn(6) })],
  // It stops inside the mount, and later steps overlap it, until it is let go or cancelled.
  [2, step('begin', { ...withEdit, ...dockerfile })],
  [2, step('end', { cancelled: fc.boolean() })],
  // The pool's builder is killed when the build has written to its mount.
  [1, step('lose', { ...withEdit, ...dockerfile })],
  // Most often back to the builder before.
  [6, step('move', { back: oneOf(true, true, true, false) })],
  [1, step('prune')],
  [1, step('store', { state: oneOf(...Object.keys(storeStates)) })],
  [1, step('damage', { what: oneOf('blobs', 'manifests'), how: oneOf('missing', 'corrupt') })],
];

/** Builds that follow each other at once are saved together, and would leave no pack of changes to restore. */
const savedBuild = step('build', { ...withEdit, ...dockerfile, usesMount: oneOf(true), awaitsSave: oneOf(true) });

/** Often when the last build has been saved, and otherwise in the middle of that. Most often a build follows, to show what is left. */
const loseDisk = step('lose disk', {
  afterSave: oneOf(true, true, false),
  next: fc.option(savedBuild, { nil: undefined, freq: 4 }),
});

const historiesOf = (possible: typeof steps, more = {}) =>
  fc.record(
    {
      sharing: oneOf('locked', 'shared'),
      store: oneOf('well', 'slow to write'),
      steps: fc.array(fc.oneof(...possible.map(([weight, arbitrary]) => ({ weight, arbitrary }))), {
        minLength: 1,
        maxLength: 14,
        size: 'max',
      }),
      ...more,
    },
    { noNullPrototype: true },
  );

export const histories = historiesOf(steps);
export const historiesWithSaves = historiesOf([...steps, [16, savedBuild], [10, loseDisk]], {
  saves: fc.constant(true),
});
