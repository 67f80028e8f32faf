# The controller's image, which routers run too. A released chart names its own, by digest; in a clone, name yours.
image:
  repository: buildkit-pool
  # The chart's appVersion, when empty.
  tag: ''
  # Such as sha256:…; wins over the tag, so empty it to use one.
  digest: ''
  pullPolicy: IfNotPresent
# As in a pod. Routers use them too, so each pool's namespace needs Secrets of the same names.
imagePullSecrets: []

# One leads and the others stand by. Builds need none of them.
replicas: 1
# The namespaces whose pools and clients the controller serves, and has rights in. All, when empty.
watchNamespaces: []
clusterDomain: cluster.local
# error, warn, info or debug
logLevel: info

crds:
  # Turn off for every release but one. The CRDs upgrade with the chart, and stay when it is uninstalled.
  install: true

# The first two need the Prometheus operator's CRDs. `labels` are for whatever selects each object.
monitoring:
  podMonitor:
    enabled: false
    labels: {}
  alerts:
    enabled: false
    labels: {}
    # Where your people can read the project's docs/troubleshooting.md. Each alert links to a section of it.
    troubleshootingUrl: docs/troubleshooting.md
  dashboard:
    enabled: false
    labels: { grafana_dashboard: '1' }

# As in a pod.
resources:
  requests: { cpu: 50m, memory: 128Mi }
  limits: { memory: 512Mi }
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []
priorityClassName: ''
podLabels: {}
podAnnotations: {}
