/** What must hold of a history's events. It gives a sentence for each thing that does not. */

export function judge(events, { sharing, collects }) {
  const builds = events.filter(({ pool }) => pool);
  return builds.flatMap((build) => {
    const earlier = events.slice(0, build.number);
    const faults = [
      // The lone daemon too, or the rules themselves would be wrong.
      ...['lone', 'pool'].flatMap((side) => [
        wrongSource(build, side, earlier),
        staleStep(build, side, earlier),
        unknownMount(build, side, builds),
      ]),
      lentStep(build, earlier),
      sharing === 'locked' && !collects && otherMount(build, earlier),
    ];
    return faults.filter(Boolean).map((fault) => `build ${build.number}: ${fault} ${build.pool.said.join(' ')}`);
  });
}

const overlaps = (events) => events.some(({ kind }) => kind === 'begin');

/** The versions that a daemon may give for the source: it keeps a copy for each client for as long as the size and time stay. */
function plausibleSources(build, earlier) {
  const alike = [...earlier, build].filter((one) => one.source && one.tool === build.tool);
  const isOfOtherTime = ({ source }) => source.time !== build.source.time;
  // Builds that overlap make it keep several copies, of which some miss an edit.
  const since = overlaps(earlier)
    ? alike.filter((one) => !isOfOtherTime(one))
    : alike.slice(alike.findLastIndex(isOfOtherTime) + 1);
  return [...new Set(since.map(({ source }) => source.text))];
}

/** With no such doubt, this makes the two sides' outputs equal. */
function wrongSource(build, side, earlier) {
  const [{ compiled }, plausible] = [build[side].files, plausibleSources(build, earlier)];
  return (
    !plausible.includes(compiled) && `${side} compiled "${compiled}", and the source was "${plausible.join('" or "')}".`
  );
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
  const isComparable = [...earlier, build].every(
    (one, index, all) =>
      one.kind !== 'prune' && (!one.source || plausibleSources(one, all.slice(0, index)).length === 1),
  );
  const own = `${build.number}`;
  const lent = runners(build.pool).find(([name, number]) => number !== own && build.lone.files[name] === own);
  return isComparable && !build.noCache && lent && `the lone daemon ran a step, and the pool has ${lent.join(' = ')}.`;
}

function unknownMount(build, side, builds) {
  const { found } = build[side].files;
  const isKnown = !found || builds.some((other) => other[side].files.left === found);
  return !isKnown && `${side} found its mount as no build left it: ${JSON.stringify(found)}.`;
}

/** However often the repo has moved. A failover, a prune and builds that overlap each leave a copy behind. */
function otherMount(build, earlier) {
  const isTidy = [...earlier, build].every(({ kind, failover }) => kind !== 'begin' && kind !== 'prune' && !failover);
  const [lone, pool] = [build.lone.files.found, build.pool.files.found];
  return (
    isTidy &&
    lone !== pool &&
    `the lone daemon found ${JSON.stringify(lone)} in its mount, and the pool ${JSON.stringify(pool)}.`
  );
}
