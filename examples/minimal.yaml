# Two rootless builders with 50Gi each, behind tcp://web.NAMESPACE.svc:1234.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitPool
metadata:
  name: web
spec: {}
