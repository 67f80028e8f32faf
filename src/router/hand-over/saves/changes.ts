/**
 * Scripts that find what has changed in a mount since a pack was made of it. Beside the mount they have one of the
 * pool's own, at /state, with a listing for some of its packs:
 *
 *   stats  a line of `INODE|CHANGED,SIZE|TYPE|LINKS|TIME,OWNER,MODE|NAME` for each entry. No program can set the time
 *          of a change, so unlike that of a modification it shows every edit.
 *   sums   the files' checksums, so that one which was only touched, as Go does to all that it uses, is not sent again
 */
import { beginReading, eachEntry, listWhole, printPack, requireRoom } from '../scripts.ts';

export const statePath = '/state';
export const partPath = (index: number | string): string => `${statePath}/parts/${index}`;

/** Each is compressed, sent and fetched on its own. */
const partMiB = 128;
/** Comparing takes 500 bytes of the builder's memory for each. */
const maxEntries = 1_000_000;
/** Not every BusyBox lets tar read names from a file. As arguments, they and their pointers must fit into 6 MiB. */
const maxChanges = { count: 50_000, bytes: 5 * 2 ** 20 };
const areTooMany = `[ $(wc -l <send) -gt ${maxChanges.count} ] || [ $(wc -c <send) -gt ${maxChanges.bytes} ]`;
const printChanges = `(ulimit -s 32768 || true; IFS='\n'; set -f; ${printPack('--no-recursion $(cat send)')})`;

const takeStats = `${eachEntry} ! -type s -exec stat -c '%i|%z,%s|%f|%h|%Y,%u:%g,%a|%n' {} + >stats`;
const isListable = `[ ! -e odd ] && [ $(wc -l <stats) -le ${maxEntries} ]`;

const fields = `BEGIN { FS = "|" }
function name() { return substr($0, length($1 $2 $3 $4 $5) + 6) }
function kind(type) { return substr(type, 1, 1) }
function withoutMode(facts) { sub(/[0-7]*$/, "", facts); return facts }`;
const [directory, file, symlink] = ['"4"', '"8"', '"a"'];

const changedFiles = `${fields}
FILENAME != "stats" { was[$0]; next }
!($0 in was) && kind($3) == ${file} { print name() }`;

/** Writes `gone`, `send` and `list`, and prints how many bytes there are to send. */
const sortChanges = `${fields}
pass == "old" { was[name()] = $0; next }
pass == "old sums" { sum[substr($0, 35)] = substr($0, 1, 32); next }
pass == "sums" { n = substr($0, 35); if (sum[n] == substr($0, 1, 32)) same[n]; sum[n] = substr($0, 1, 32); next }
# The names of one file are sent together, or they would come apart.
pass == "links" { if ($4 > 1 && kind($3) != ${directory} && was[name()] != $0) relinked[$1]; next }
{
  n = name(); before = was[n]; delete was[n]; split(before, old, "|")
  if (kind($3) == ${file}) print sum[n] "  " n >"all-sums"
  if (before == $0 && !($1 in relinked)) { if (kind($3) == ${directory}) quiet[n] = $5; next }
  if (n in same && $4 == 1 && old[1] == $1 && kind(old[3]) == ${file}) { print $5 " " n >"list"; next }
  if (before != "" && kind(old[3]) != kind($3)) print n >"gone"
  if (kind($3) == ${directory} || kind($3) == ${symlink}) print withoutMode($5) " " n >"list"
  print n >"send"
  bytes += substr($2, index($2, ",") + 1)
  sub("/[^/]*$", "", n); parents[n]
}
END {
  for (n in was) if (was[n] != "") print n >"gone"
  # Putting a file in place changes the time of its directory.
  for (n in parents) if (n in quiet) print withoutMode(quiet[n]) " " n >"list"
  printf "%.0f\\n", bytes
}`;

const compare = `compare() {
  : >gone; : >send; : >list; : >all-sums
  awk '${changedFiles}' "$1" stats | tr '\\n' '\\0' | xargs -0 -r md5sum >sums
  bytes=$(awk '${sortChanges}' pass=old "$1" 'pass=old sums' "$2" pass=sums sums pass=links stats pass=new stats)
}`;

const keepListing = (listing: string, sums: string): string => `rm -rf ${statePath}/new; mkdir ${statePath}/new
cp stats ${statePath}/new/stats; cp ${sums} ${statePath}/new/sums; mv ${statePath}/new ${statePath}/${listing}`;

const keepOnly = (listings: string[]): string =>
  `find ${statePath} -mindepth 1 -maxdepth 1 ${listings.map((name) => `! -name ${name}`).join(' ')} -exec rm -rf {} +`;

export const listListings = `ls ${statePath}`;

/** To follow the unpacking of a save. The mount is whole by then, whatever becomes of this. */
export const listRestored = (listing: string): string => `set +e; (
  set -e
  ${keepOnly([])}
  ${takeStats}
  if ${isListable}; then ${keepListing(listing, 'sums')}; fi
); true`;

const split = `split() {
  parts=0
  while dd of=${partPath('$parts')} bs=1M count=${partMiB} iflag=fullblock status=none || fail 'the disk is full'
    [ -s ${partPath('$parts')} ]
  do parts=$((parts + 1)); done
}`;

export interface Staging {
  /** The size of the mount. */
  bytes: number;
  /** The names of listings: the one to compare with, the one to make, and those that stay beside it. */
  since: string | undefined;
  listing: string;
  keep: string[];
}

/**
 * Leaves a pack in parts, and prints `whole` or `changes`, then its bytes and its parts. Or it leaves none, and prints
 * `empty` or `same`.
 */
export const stage = ({ bytes, since, listing, keep }: Staging): string => `${beginReading}
${compare}
${split}
${keepOnly(keep)}
${takeStats}
if [ ! -e odd ] && [ $(wc -l <stats) = 1 ]; then echo empty; exit; fi

kind=whole
if ${isListable}; then
  ${since ? `compare ${statePath}/${since}/stats ${statePath}/${since}/sums; kind=changes` : ''}
  if [ $kind = whole ] || ${areTooMany}; then compare /dev/null /dev/null; kind=whole; fi
  if [ ! -s list ] && [ ! -s gone ]; then echo same; exit; fi
  ${keepListing(listing, 'all-sums')}
else
  bytes=${Math.ceil(bytes)}
  ${listWhole}
fi

${requireRoom('$((2 * bytes))', 'the builder')}
mkdir ${partPath('')}
trap '[ $? = 0 ] || rm -rf ${partPath('')}' EXIT
if [ $kind = whole ]; then ${printPack()}; else ${printChanges}; fi | {
  split
  echo $kind $(stat -c %s ${partPath('*')} | awk '{ sum += $1 } END { printf "%.0f", sum }') $parts
}`;
