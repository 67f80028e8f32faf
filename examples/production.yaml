# A pool on nodes of its own, with a shared cache in S3. The names of classes, nodes and hosts are placeholders.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitPool
metadata:
  name: web
  namespace: builds
spec:
  replicas: 4
  storage:
    size: 200Gi
    storageClassName: gp3
  builder:
    architecture: amd64
    # Longer than the longest build: this is how long a rollout or a node drain waits for one.
    drainTimeout: 2h
    resources:
      requests: { cpu: '6', memory: 24Gi }
      limits: { memory: 24Gi }
    nodeSelector: { example.com/role: builds }
    tolerations:
      - { key: example.com/role, value: builds, effect: NoSchedule }
    # An account of yours, bound to a cloud role that may read and write the bucket.
    serviceAccountName: build-cache
  buildkitd:
    maxParallelism: 6
    registries:
      - { host: docker.io, mirrors: [mirror.example.com] }
  cache:
    remote:
      s3: { bucket: ci-cache, region: eu-west-1, prefix: web/ }
  router:
    replicas: 2
    drainTimeout: 2h
    # Longer than the load balancer takes to drop a router that is stopping.
    shutdownDelay: 5m
    # For laptops and outside CI. Point this name, and its wildcard, at the load balancer.
    hostnames: [buildkit.example.com]
    service:
      type: LoadBalancer
      loadBalancerSourceRanges: [192.0.2.0/24]
  clients:
    namespaces:
      - { name: jenkins, maxRole: build }
