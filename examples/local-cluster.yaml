# For dev/cluster, where a local registry stands in for Docker Hub.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitPool
metadata:
  name: web
spec:
  replicas: 3
  buildkitd:
    registries:
      - { host: docker.io, mirrors: ['registry.test:5000'] }
      - { host: 'registry.test:5000', plainHttp: true }
