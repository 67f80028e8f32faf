# Keeps a certificate for the agents in the Secret buildkit-client.
# The pool must list this namespace in spec.clients.namespaces.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata:
  name: agents
  namespace: jenkins
spec:
  poolRef: { name: web, namespace: builds }
  secretName: buildkit-client
