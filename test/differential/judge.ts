/** What must hold of a history's events. It gives a sentence for each thing that does not. */
import { otherRoute, route } from './project.ts';

export function judge(events, { sharing, collects }) {
  const builds = events.filter(({ pool }) => pool);
  return builds.flatMap(targetsOf).flatMap((build) => {
    const earlier = events.slice(0, build.number);
    const faults = [
      // The lone daemon too, or the rules themselves would be wrong.
      ...['lone', 'pool'].flatMap((side) => [
        wrongSource(build, side, earlier),
        staleStep(build, side, earlier),
        unknownMount(build, side, builds),
      ]),
      lentStep(build, earlier),
      wrongBuilder(build),
      wrongRetry(build),
      undoneNoCache(build, earlier),
      sharing === 'locked' && !collects && otherMount(build, earlier),
    ];
    return faults
      .filter(Boolean)
      .map(
        (fault) =>
          `build ${build.number}${build.isOfOtherKey ? ', target web' : ''}: ${fault} ${build.pool.said.join(' ')}`,
      );
  });
}

/** A bake's target of the other key is held to the same rules as a build. */
function targetsOf(build) {
  if (build.tool !== 'bake') return [build];
  const [lone, pool] = [build.lone, build.pool].map((side) => ({ ...side, files: side.otherFiles }));
  return [build, { ...build, isOfOtherKey: true, lone, pool }];
}

export const usesMount = (event) => event.source && event.kind !== 'saved LLB' && event.usesMount !== false;

const clientOf = ({ tool }) => (tool === 'bake' ? 'buildx' : tool);

const overlaps = (events) => events.some(({ kind }) => kind === 'begin');

/** The versions that a daemon may give for the source: it keeps a copy for each client for as long as the size and time stay. */
function plausibleSources(build, side, earlier) {
  const alike = [...earlier, build].filter((one) => one.source && clientOf(one) === clientOf(build));
  const isOfOtherTime = ({ source }) => source.time !== build.source.time;
  // In the pool a key's copy sees only that key's builds, and the other key has a part in nothing but bakes.
  const wasSeen = ({ tool }) => side === 'lone' || !build.isOfOtherKey || tool === 'bake';
  // Builds that overlap make it keep several copies, of which some miss an edit.
  const renewed = overlaps(earlier) ? -1 : alike.findLastIndex((one) => wasSeen(one) && isOfOtherTime(one));
  const since = alike.slice(renewed + 1).filter((one) => !isOfOtherTime(one));
  return [...new Set(since.map(({ source }) => source.text))];
}

/** With no such doubt, this makes the two sides' outputs equal. */
function wrongSource(build, side, earlier) {
  const [{ files }, plausible] = [build[side], plausibleSources(build, side, earlier)];
  const wrong = ['compiled', ...(build.isOfOtherKey ? ['copied/source'] : [])].find(
    (name) => !plausible.includes(files[name]),
  );
  return wrong && `${side} ${wrong} "${files[wrong]}", and the source was "${plausible.join('" or "')}".`;
}

const runners = ({ files }) => Object.entries(files).filter(([name]) => name.endsWith('By'));

/** Two builds with --no-cache share a step only if they overlap. One that was cancelled takes a moment to end. */
function staleStep(build, side, earlier) {
  const previous = earlier.findLast(({ source }) => source);
  const overlapping = [earlier[build.beside], previous?.pool ? undefined : previous].filter((one) => one?.noCache);
  const allowed = [build, ...overlapping].map(({ number }) => `${number}`);
  const stale = runners(build[side]).find(([, number]) => !allowed.includes(number));
  return build.noCache && stale && `with --no-cache, ${side} has ${stale.join(' = ')}.`;
}

/** The pool may be colder than a lone daemon, but not warmer. After a prune it may: the remote cache is left. */
function lentStep(build, earlier) {
  // Of a bake, the target of the other key leaves the most doubt.
  const isCertain = (one, before) =>
    plausibleSources({ ...one, isOfOtherKey: one.tool === 'bake' }, 'pool', before).length === 1;
  const isComparable = [...earlier, build].every(
    (one, index, all) => one.kind !== 'prune' && (!one.source || isCertain(one, all.slice(0, index))),
  );
  const own = `${build.number}`;
  const lent = runners(build.pool).find(([name, number]) => number !== own && build.lone.files[name] === own);
  return isComparable && !build.noCache && lent && `the lone daemon ran a step, and the pool has ${lent.join(' = ')}.`;
}

/** While one target of a bake is held, the other may yet be placed after a move or a loss. */
function wrongBuilder({ kind, failover, isOfOtherKey, homes, pool }) {
  if (failover || (isOfOtherKey && kind !== 'build')) return false;
  const key = isOfOtherKey ? otherRoute : route;
  const isAtHome = pool.said.some((line) => line.includes(`] ${key}: ${homes[key]} (`));
  return !isAtHome && `it did not go to ${homes[key]}, the home of ${key}.`;
}

/** Otherwise a history might pass without having lost anything, or a retry might hide a fault. */
function wrongRetry({ kind, isOfOtherKey, pool }) {
  const startedAgain = pool.said.some((line) => line.includes('starts again'));
  if (isOfOtherKey || startedAgain === (kind === 'lose')) return false;
  return startedAgain
    ? 'it started again, and no builder was killed.'
    : 'its builder was killed, and it did not say so.';
}

/** The attempt that was lost had written to its builder's mount, and that stays, as after any crash of a daemon. */
function unknownMount(build, side, builds) {
  const { found } = build[side].files;
  const isKnown = !found || builds.some((other) => [other[side].files.left, other[side].leftAtGate].includes(found));
  return !isKnown && `${side} found its mount as no build left it: ${JSON.stringify(found)}.`;
}

/** A failover, a retry and builds that overlap each leave a copy behind. */
const hasOneCopy = (events) => events.every(({ kind, failover }) => !['begin', 'lose'].includes(kind) && !failover);

/** Whatever the store does. Each build adds its number to the mount, on a line of its own. */
function undoneNoCache(build, earlier) {
  const emptiedBy = [...earlier, build].findLast((one) => one.noCache && usesMount(one))?.number;
  const wasRestored = build.pool.said.some((line) => line.includes('restored, as saved'));
  const older = (build.pool.files.found?.match(/^\d+$/gm) ?? []).find((number) => Number(number) < emptiedBy);
  // A builder that the repo has left keeps its copy, which a later move back may not replace if its source is lost.
  const isCertain = hasOneCopy([...earlier, build]) && !earlier.some(({ kind }) => kind === 'move');
  return (
    wasRestored &&
    isCertain &&
    older &&
    `build ${emptiedBy} had --no-cache, and a restore brought back what ${older} left.`
  );
}

/** However often the repo has moved, or has lost a disk that was saved to a sound store. */
function otherMount(build, earlier) {
  const has = (...kinds) => earlier.some(({ kind }) => kinds.includes(kind));
  const losses = earlier.filter(({ kind }) => kind === 'lose disk');
  const areHarmless = losses.every(({ afterSave }) => afterSave) && !(has('lose disk') && has('store', 'damage'));
  const isTidy = hasOneCopy([...earlier, build]) && !has('prune') && areHarmless;
  const [lone, pool] = [build.lone.files.found, build.pool.files.found];
  return (
    isTidy &&
    lone !== pool &&
    `the lone daemon found ${JSON.stringify(lone)} in its mount, and the pool ${JSON.stringify(pool)}.`
  );
}
