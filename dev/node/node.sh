# What every node is made of. Sourced with `cluster` set to the cluster's folder, and run from the node's own.

if [[ $(cat "$cluster/family") == IPv6 ]]; then
  family=-6 anywhere=::/0 all_pods=fd00:201::/32 services=fd00:202::/112 prefix=64
  # `address NETWORK HOST`. Networks 0 and 1 hold the nodes' pods, and 9 joins the two.
  address() { echo "fd00:201:$1::${2#0}" | sed 's/:0::/::/'; }
  in_url() { echo "[$1]"; }
else
  family=-4 anywhere=0.0.0.0/0 all_pods=10.201.0.0/16 services=10.202.0.0/24 prefix=24
  address() { echo "10.201.$1.$2"; }
  in_url() { echo "$1"; }
fi
first=$(address 0 1)
pods_of() { echo "$(address "$1" 0)/$prefix"; }

run() { "$@" >"$1.log" 2>&1 & }

await() {
  local deadline=$((SECONDS + 180))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { tail -n 3 ./*.log && echo "gave up on: $*" && exit 1; } >&2
    sleep 0.3
  done
}

# A test stages an outage by creating /run/node/NAME.hold and killing the process in /run/node/NAME.pid.
supervise() {
  while :; do
    "$@" >>"$1.log" 2>&1 &
    echo $! >"/run/node/$1.pid"
    wait $! || true
    sleep 1
    while [[ -e /run/node/$1.hold ]]; do sleep 0.5; done
  done &
}

# isolate NAME
isolate() {
  hostname "$1"
  mount --make-rshared /
  mount -t tmpfs tmpfs /run
  mkdir /run/node && ln -s "$cluster" /run/node/state
  # A pod with hostUsers: false may mount /proc only while some /proc is visible with nothing mounted over it.
  mkdir /run/proc && mount -t proc proc /run/proc
  local cgroups; cgroups=$(awk '$2 ~ "^/sys/fs/cgroup" && !seen[$2]++' /proc/mounts)
  mount -t sysfs sysfs /sys
  while read -r source dir type options _; do mkdir -p "$dir"; mount -t "$type" -o "$options" "$source" "$dir"; done <<<"$cgroups"
  # The kubelet insists on these kernel-wide settings. Plain files let it have them without changing the machine.
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    local file=/run/sysctl-${setting//[\/=]/-}
    echo "${setting#*=}" >"$file" && mount --bind "$file" "/proc/sys/${setting%=*}"
  done
  for dir in /var/lib/kubelet /var/lib/cni /var/log; do mkdir -p "$dir" ".$dir" && mount --bind ".$dir" "$dir"; done
  printf '127.0.0.1 localhost\n%s node registry.test\n' "$first" >hosts && mount --bind hosts /etc/hosts
  printf 'nameserver %s\nsearch svc.cluster.local cluster.local\noptions ndots:3\n' "$first" >resolv.conf
  mount --bind resolv.conf /etc/resolv.conf
}

# pod_network NETWORK
pod_network() {
  # An IPv6 address would be unusable for a second, while the kernel looks for its double.
  sysctl -qew net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.ipv6.conf.{all,default}.accept_dad=0
  ip link set lo up
  # Left alone, a bridge takes the lowest address among its ports, and pods lose their gateway whenever that changes.
  ip link add cni0 address "02:00:00:00:0$1:01" type bridge && ip addr add "$(address "$1" 1)/$prefix" dev cni0 && ip link set cni0 up
  ip $family route add $services dev cni0
  mkdir -p cni && cat >cni/10-node.conflist <<END
{"cniVersion": "1.0.0", "name": "node", "plugins": [{"type": "bridge", "bridge": "cni0", "isGateway": true, "hairpinMode": true,
  "ipam": {"type": "host-local", "subnet": "$(pods_of "$1")", "routes": [{"dst": "$anywhere"}]}}]}
END
}

container_runtime() {
  cat >containerd.toml <<END
version = 3
root = "$PWD/containerd"
[plugins.'io.containerd.cri.v1.images']
  pinned_images = {sandbox = "registry.test:5000/pause:latest"}
  registry = {config_path = "$cluster/mirrors"}
[plugins.'io.containerd.cri.v1.runtime']
  restrict_oom_score_adj = true
  cni = {bin_dirs = ["/usr/lib/cni"], conf_dir = "$PWD/cni"}
END
  run containerd --config containerd.toml
}

# worker NETWORK
worker() {
  cat >kubelet.yaml <<END
kind: KubeletConfiguration
apiVersion: kubelet.config.k8s.io/v1beta1
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
cgroupDriver: cgroupfs
failCgroupV1: false
failSwapOn: false
clusterDNS: ["$first"]
clusterDomain: cluster.local
resolvConf: ""
evictionHard: {memory.available: 100Mi}
imageGCHighThresholdPercent: 100
serializeImagePulls: false
registryPullQPS: 0
volumePluginDir: $PWD/plugins
END
  await test -S /run/containerd/containerd.sock
  run kubelet --config kubelet.yaml --kubeconfig "$KUBECONFIG" --node-ip "$(address "$1" 1)"
  await kubectl get node "$(hostname)"
  # Zeroes leave the machine's connection-tracking settings alone.
  run kube-proxy --kubeconfig "$KUBECONFIG" --cluster-cidr $all_pods --proxy-mode iptables --conntrack-max-per-core 0 \
    --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
  # With IPv6, this version of kube-router refers to sets that it has not made, and so enforces nothing.
  [[ $family == -6 ]] || supervise network-policy --kubeconfig "$KUBECONFIG" --services $services
}
