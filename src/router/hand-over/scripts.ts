/** What the helper image runs, with the cache mount at /cache. None of them is given any text of a user's. */

/** Inside the mount, so that moving files out of it is a rename. No build looks there. */
const incoming = '.bkpool-incoming';
/** When a router dies, the daemon ends a process's input before it kills the process. */
const endOfList = 'end';
const preamble = `set -eo pipefail; cd /cache`;

/** tar writes each header on its own, and every write would become a message. */
export const pack = `${preamble}
tar -c . | dd bs=32k iflag=fullblock status=none`;

export const spareBytes = `set -- $(stat -f -c '%a %b %S' /); echo $((($1 - $2 / 10) * $3))`;

export const sweep = `${preamble}; rm -rf ${incoming}`;

/**
 * Leaves a twentieth of the disk free: a full one would fail other repos' builds. If it fills all the same, only this
 * process can clean up, since no other could start. The source may hold the remains of a copy that broke off.
 */
export const unpack = (bytes: number): string => `${sweep}
set -- $(stat -f -c '%a %b %S' .)
[ $((($1 - $2 / 20) * $3)) -gt ${Math.ceil(bytes)} ] || { echo 'the new home has too little free space' >&2; exit 1; }
mkdir ${incoming}
tar -x --numeric-owner -C ${incoming} || { rm -rf ${incoming}; exit 1; }
rm -rf ${incoming}/${incoming}`;

/** BusyBox's tar restores neither the times of directories and symlinks, nor the owners of symlinks. */
export const listMetadata = `${preamble}
find . -path ./${incoming} -prune -o \\( -type d -o -type l \\) ! -path '*\n*' -exec stat -c '%Y,%u:%g %n' {} + | sort
echo ${endOfList}`;

/**
 * Runs only once all has arrived. It renames the largest trees that it can, so a build sees a package whole or not at
 * all, and it replaces nothing but older files and links. A directory that both homes have takes the owner, mode and time
 * of the newer. The mount's own takes the source's, since the copy itself has changed the target's time.
 */
export const commit = `${preamble}/${incoming}
restore() { [ $# = 0 ] || { chown -h "\${batch#*,}" "$@"; touch -chd "@\${batch%,*}" "$@"; }; }
set --
while IFS= read -r line && [ "$line" != ${endOfList} ]; do
  if [ "\${line%% *}" != "$batch" ] || [ $# = 200 ]; then restore "$@"; set --; fi
  batch=\${line%% *}
  set -- "$@" "\${line#* }"
done
[ "$line" = ${endOfList} ] || { echo 'the list of directories broke off' >&2; exit 1; }
restore "$@"

metadataOf() { stat -c '%u:%g %a %Y' "$1"; }
setMetadata() { chown $2 "$1"; chmod $3 "$1"; touch -d @$4 "$1"; }
isNewerLink() { set -- $(stat -c %Y "$1" "$2"); [ $1 -gt $2 ]; }
moveIn() { metadata=\${metadata:-$(metadataOf "$to")}; mv -f "$@" "$to/"; }
merge() {
  local from="$1" to="$2" metadata= path there
  if [ "$from" -nt "$to" ]; then metadata=$(metadataOf "$from"); fi
  set --
  for path in "$from"/* "$from"/.[!.]* "$from"/..?*; do
    there=$to/\${path##*/}
    if [ ! -e "$path" ] && [ ! -L "$path" ]; then continue
    elif [ ! -e "$there" ] && [ ! -L "$there" ]; then set -- "$@" "$path"
    elif [ -L "$path" ] && [ -L "$there" ] && isNewerLink "$path" "$there"; then set -- "$@" "$path"
    elif [ -L "$path" ] || [ -L "$there" ]; then continue
    elif [ -d "$path" ] && [ -d "$there" ]; then merge "$path" "$there"
    elif [ -f "$path" ] && [ -f "$there" ] && [ "$path" -nt "$there" ]; then set -- "$@" "$path"
    fi
    if [ $# = 200 ]; then moveIn "$@"; set --; fi
  done
  [ $# = 0 ] || moveIn "$@"
  [ -z "$metadata" ] || setMetadata "$to" $metadata
}
cd /cache
root=$(metadataOf ${incoming})
merge ./${incoming} .
rm -rf ${incoming}
setMetadata . $root`;
