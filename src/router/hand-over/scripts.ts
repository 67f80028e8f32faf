/** What the helper image runs, with the cache mount at /cache. None of them is given any text of a user's. */

/** Inside the mount, so that moving files out of it is a rename. */
const incoming = '.bkpool-incoming';
/** Exists while the files are being renamed into place, when the mount is neither empty nor whole. */
const moving = `${incoming}/moving`;
const preamble = `set -eo pipefail; cd /cache`;

/**
 * The mount, and last a list of what BusyBox's tar does not restore: the times of directories and symlinks, and the
 * owners of symlinks. tar writes each header on its own, and every write would become a message.
 */
export const pack = `${preamble}
find . -path ./${incoming} -prune -o \\( -type d -o -type l \\) ! -path '*\n*' -exec stat -c '%Y,%u:%g %n' {} + | sort >/list
tar -c -C / cache list | dd bs=32k iflag=fullblock status=none`;

export const spareBytes = `set -- $(stat -f -c '%a %b %S' /); echo $((($1 - $2 / 10) * $3))`;

const removeRemains = `if [ -e ${moving} ]; then find . -mindepth 1 -maxdepth 1 ! -name ${incoming} -exec rm -rf {} +; fi
rm -rf ${incoming}`;

/** Removes what a copy that broke off has left, and says `whole` if the rest is something to keep. */
export const sweep = `${preamble}
${removeRemains}
[ -z "$(ls -A)" ] || echo whole`;

export const usedMeanwhile = 'a build has used a mount at the new home meanwhile, and that one stays';

/**
 * Fills a mount that is locked, or leaves it as it is. Without `replace` it must be empty. A twentieth of the disk stays
 * free, since a full one would fail other repos' builds. If that fills all the same, only this process can clean up.
 * When a router dies, the daemon ends the input before it kills the process, and only the missing list shows it.
 */
export const unpack = (bytes: number, { replace }: { replace: boolean }): string => `${preamble}
fail() { echo "$1" >&2; exit 1; }
${replace ? removeRemains : `[ -z "$(ls -A)" ] || fail '${usedMeanwhile}'`}
set -- $(stat -f -c '%a %b %S' .)
[ $((($1 - $2 / 20) * $3)) -gt ${Math.ceil(bytes)} ] || fail 'the new home has too little free space'
trap 'cd /cache; [ -e ${moving} ] || rm -rf ${incoming}' EXIT
mkdir ${incoming}
tar -x --numeric-owner -C ${incoming}
[ -s ${incoming}/list ] || fail 'the copy broke off'

cd ${incoming}/cache
rm -rf ${incoming}
restore() { [ $# = 0 ] || { chown -h "\${batch#*,}" "$@"; touch -chd "@\${batch%,*}" "$@"; }; }
set --
while IFS= read -r line; do
  if [ "\${line%% *}" != "$batch" ] || [ $# = 200 ]; then restore "$@"; set --; fi
  batch=\${line%% *}
  set -- "$@" "\${line#* }"
done <../list
restore "$@"

set -- $(stat -c '%u:%g %a %Y' .)
mkdir ../old
touch /cache/${moving}
find /cache -mindepth 1 -maxdepth 1 ! -name ${incoming} -exec sh -c 'exec mv "$@" ../old/' mv {} +
find . -mindepth 1 -maxdepth 1 -exec sh -c 'exec mv "$@" /cache/' mv {} +
cd /cache
chown $1 .
chmod $2 .
rm ${moving}
rm -rf ${incoming}
touch -d @$3 .`;
