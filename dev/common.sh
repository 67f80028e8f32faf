# Sourced by the scripts in dev/.
set -euo pipefail

checkout=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
cache=${XDG_CACHE_HOME:-$HOME/.cache}/buildkit-pool
tools=$cache/bin

die() {
  echo "${0##*/}: $*" >&2
  exit 1
}

require_linux_root() {
  [[ $(uname -s) == Linux ]] || die "this needs Linux. Run it in a Debian VM; \`npm run test:quick\` works anywhere."
  [[ $(id -u) == 0 ]] || die "this needs root, for packages, namespaces and cgroups. Run it with sudo, best in a VM."
}

install_modules() {
  [[ $checkout/node_modules/.package-lock.json -nt $checkout/package-lock.json ]] && return
  npm --prefix "$checkout" ci --cache "$cache/npm" --prefer-offline --ignore-scripts --no-audit --no-fund --loglevel error
}
