# Starts and ends a node's processes. Each function takes the node's folder, whose file `cgroups` lists its cgroups.

# Every process of a node holds this lock. Unlike a process id, it cannot outlive a crash.
is_alive() { [[ -e $1/alive ]] && ! flock --nonblock --shared "$1/alive" true; }

node_pid() { pgrep --parent "$(cat "$1/launcher")"; }

enter_cgroups() {
  while read -r dir; do
    mkdir -p "$dir"
    if [[ $dir == */cpuset/* ]]; then
      for file in cpuset.cpus cpuset.mems; do cat "$dir/../$file" >"$dir/$file"; done
    fi
    echo $BASHPID >"$dir/cgroup.procs"
  done <"$1/cgroups"
}

# The rest of the arguments are those of dev/node/launch.
launch_node() (
  exec 9>"$1/alive" && flock 9
  (enter_cgroups "$1" && exec setsid unshare --cgroup "$checkout/dev/node/launch" "$@") </dev/null >"$1/node.log" 2>&1 8<&- &
  echo $! >"$1/launcher"
)

end_node() {
  if is_alive "$1"; then
    # The node is PID 1 of its namespace: all its processes, mounts and links end with it.
    local pid; pid=$(node_pid "$1" || cat "$1/launcher")
    kill -KILL $pid
    flock --timeout 60 "$1/alive" true || die "the node (process $pid) has not ended after 60 s"
  fi
  for cgroup in $(cat "$1/cgroups" 2>/dev/null); do
    for _ in $(seq 100); do
      [[ -d $cgroup ]] || break
      find "$cgroup" -depth -type d -delete 2>/dev/null || sleep 0.2
    done
    [[ ! -d $cgroup ]] || die "the cgroup $cgroup still has processes"
  done
}
