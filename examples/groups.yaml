# One address for two architectures, and for pull requests that nobody trusts. See docs/groups.md.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitPool
metadata:
  name: web
  namespace: builds
spec:
  # The main group.
  replicas: 3
  builder: { architecture: amd64 }
  groups:
    - name: arm
      replicas: 2
      builder: { architecture: arm64 }
    - name: prs
      trust: Untrusted
      autoscaling: { maxReplicas: 6 }
      # Lets every pull request read what trusted builds of any repo have cached.
      warmFromTrusted: false
  clients:
    namespaces:
      - { name: jenkins }
      # Whoever may make a BuildkitClient there cannot make a trusted one.
      - { name: pull-requests, maxTrust: Untrusted }
---
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata:
  name: forks
  namespace: builds
spec:
  poolRef: { name: web }
  trust: Untrusted
