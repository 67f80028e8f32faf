# Builders on spot nodes with local disks, and a cache in S3 that outlives them. The names of nodes and the bucket are placeholders.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitPool
metadata:
  name: web
  namespace: builds
spec:
  autoscaling: { minReplicas: 1, maxReplicas: 8 }
  storage:
    type: Ephemeral
    # Requested of the disk that holds the kubelet's directory. Leave a third of that disk for images and the kubelet's reserve.
    size: 200Gi
  builder:
    architecture: amd64
    resources:
      requests: { cpu: '6', memory: 24Gi }
      limits: { memory: 24Gi }
    nodeSelector: { example.com/capacity: spot }
    tolerations:
      - { key: example.com/capacity, value: spot, effect: NoSchedule }
    # An account of yours, bound to a cloud role that may read and write the bucket.
    serviceAccountName: build-cache
  buildkitd:
    maxParallelism: 6
  cache:
    # A builder that is lost without notice takes at most this much of its repos' work with it.
    mounts: { saveEvery: 10m }
    remote:
      s3: { bucket: ci-cache, region: eu-west-1, prefix: web/ }
  routing:
    # A build whose node is taken away starts again on another builder.
    retries: 2
  router:
    # A build ends with its router, whatever `retries` says. So routers stay off spot nodes.
    nodeSelector: { example.com/capacity: on-demand }
