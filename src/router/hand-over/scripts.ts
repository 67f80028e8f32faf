/**
 * What the helper image runs, with the cache mount at /cache. None of them is given any text of a user's.
 *
 * A mount travels as packs, to another builder as to the bucket. The first has all of it, and each later one what has
 * changed. A pack is a line with a length, that many bytes of the names that are gone, and a tar of:
 *
 *   cache  the files
 *   sums   their checksums, in a pack for the bucket
 *   list   what BusyBox's tar does not restore, as lines of `TIME,OWNER,MODE NAME`: the times of directories and
 *          symlinks, the owners of symlinks, and all three for a file whose content is in an earlier pack
 */

/** Inside the mount, so that moving files out of it is a rename. */
const incoming = '.bkpool-incoming';
/** Exists while the files are being renamed into place, when the mount is neither empty nor whole. */
const moving = `/cache/${incoming}/moving`;

const preamble = `set -eo pipefail; cd /
fail() { echo "$1" >&2; exit 1; }`;

/** Some of the disk stays free, since a full one would fail other repos' builds. */
const spare = (share: number): string => `$(set -- $(stat -f -c '%a %b %S' /); echo $((($1 - $2 / ${share}) * $3)))`;

export const spareBytes = `echo ${spare(10)}`;

export const requireRoom = (bytes: number | string, where: string): string =>
  `[ ${spare(20)} -gt ${bytes} ] || fail '${where} has too little free space'`;

/** Is followed by a test or an action of `find`. A name with a line break is in no list, and leaves the file /odd. */
export const eachEntry = `find cache -path cache/${incoming} -prune -o -name '*\n*' -prune -exec touch /odd \\; -o`;

export const beginReading = `${preamble}
[ ! -e ${moving} ] || fail 'a copy to this builder broke off'
touch gone sums`;

export const listWhole = `${eachEntry} \\( -type d -o -type l \\) -exec stat -c '%Y,%u:%g, %n' {} + >list`;

/** `what` tells tar which of the mount's files to take. */
export const printPack = (what = 'cache'): string =>
  `{ sort -o list list; wc -c <gone; cat gone; tar -c ${what} sums list; }`;

export const pack = `${beginReading}
${listWhole}
${printPack()}`;

/** tar writes each header on its own, and every write would become a message. */
export const inLargeWrites = (script: string): string => `set -o pipefail
( ${script}
) | dd bs=32k iflag=fullblock status=none`;

const removeRemains = `if [ -e ${moving} ]; then find /cache -mindepth 1 -maxdepth 1 ! -name ${incoming} -exec rm -rf {} +; fi
rm -rf /cache/${incoming}`;

/** Removes what a copy that broke off has left, and says `whole` if the rest is something to keep. */
export const sweep = `${preamble}
${removeRemains}
[ -z "$(ls -A /cache)" ] || echo whole`;

export const usedMeanwhile = 'a build has used a mount at the new home meanwhile, and that one stays';

/** Reads one pack. When a router dies, the daemon ends the input before it kills the process: only the missing list shows it. */
const applyPack = `
mend() {
  [ $# != 0 ] || return 0
  time=\${batch%%,*} rest=\${batch#*,} mode=\${batch##*,}
  chown -h "\${rest%,*}" "$@"
  [ -z "$mode" ] || chmod "$mode" "$@"
  touch -chd "@$time" "$@"
}
apply() {
  read -r length || fail 'the copy broke off'
  [ "$length" = 0 ] || dd bs="$length" count=1 iflag=fullblock status=none | tr '\\n' '\\0' | xargs -0 rm -rf
  rm -f list
  tar -x --numeric-owner
  [ -s list ] || fail 'the copy broke off'
  cat sums >>/sums
  rm -rf cache/${incoming}
  local IFS='\n' -
  set -f --
  for line in $(cat list); do
    if [ "\${line%% *}" != "$batch" ] || [ $# = 200 ]; then mend "$@"; set --; fi
    batch=\${line%% *}
    set -- "$@" "\${line#* }"
  done
  mend "$@"
}`;

export interface Unpacking {
  bytes: number;
  /** Without it the mount must be empty. */
  replace: boolean;
  /** For each pack, the files that it is split into. By default, one pack comes as the input. */
  packs?: string[][];
}

const applyFrom = (files: string[]): string => (files[1] ? `cat ${files.join(' ')} | apply` : `apply <${files[0]}`);

/** Fills a mount that is locked, or leaves it as it is. If the disk fills all the same, only this process can clean up. */
export const unpack = ({ bytes, replace, packs }: Unpacking): string => `${preamble}
${applyPack}
${replace ? removeRemains : `[ -z "$(ls -A /cache)" ] || fail '${usedMeanwhile}'`}
${requireRoom(Math.ceil(bytes), packs ? 'the builder' : 'the new home')}
trap 'cd /; [ -e ${moving} ] || rm -rf /cache/${incoming}' EXIT
mkdir /cache/${incoming}
cd /cache/${incoming}
${packs?.map(applyFrom).join('\n') ?? 'apply'}

cd cache
set -- $(stat -c '%u:%g %a %Y' .)
mkdir ../old
touch ${moving}
find /cache -mindepth 1 -maxdepth 1 ! -name ${incoming} -exec sh -c 'exec mv "$@" ../old/' mv {} +
find . -mindepth 1 -maxdepth 1 -exec sh -c 'exec mv "$@" /cache/' mv {} +
cd /
chown $1 cache
chmod $2 cache
rm ${moving}
rm -rf cache/${incoming}
touch -d @$3 cache`;
