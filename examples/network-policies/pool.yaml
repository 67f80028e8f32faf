# What pools need in a namespace that denies all traffic by default. Each pool admits its routers to its builders itself.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: clients-to-routers
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: router }
    matchExpressions: [{ key: buildkitpool.dev/pool, operator: Exists }]
  policyTypes: [Ingress]
  ingress:
    # From anywhere, since every client shows a certificate, or at 1235 a token. Add `from` to narrow it.
    - ports: [{ port: 1234 }, { port: 1235 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: controller-to-routers
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: router }
    matchExpressions: [{ key: buildkitpool.dev/pool, operator: Exists }]
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 8443 }]
      from:
        # The namespace of the Helm release.
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: buildkit-pool }
          podSelector:
            matchLabels: { app.kubernetes.io/component: controller }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: routers-to-routers
spec:
  podSelector: &routers
    matchLabels: { app.kubernetes.io/component: router }
    matchExpressions: [{ key: buildkitpool.dev/pool, operator: Exists }]
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{ port: 8443 }]
      from: [{ podSelector: *routers }]
  egress:
    - ports: [{ port: 8443 }]
      to: [{ podSelector: *routers }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: routers-to-builders
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: router }
    matchExpressions: [{ key: buildkitpool.dev/pool, operator: Exists }]
  policyTypes: [Egress]
  egress:
    - ports: [{ port: 1234 }]
      to:
        - podSelector:
            matchLabels: { app.kubernetes.io/component: builder }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: routers-to-api
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: router }
    matchExpressions: [{ key: buildkitpool.dev/pool, operator: Exists }]
  policyTypes: [Egress]
  egress:
    # `kubectl get endpointslice kubernetes -n default` shows the port, and the addresses for a `to`.
    - ports: [{ port: 443 }, { port: 6443 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: routers-to-issuers
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: router }
    matchExpressions: [{ key: buildkitpool.dev/pool, operator: Exists }]
  policyTypes: [Egress]
  egress:
    # Only for clients with tokens from outside the cluster. Add `to` to narrow it.
    - ports: [{ port: 53, protocol: UDP }, { port: 53 }, { port: 443 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: builders-to-anywhere
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/component: builder }
    matchExpressions:
      - { key: buildkitpool.dev/pool, operator: Exists }
      # An untrusted group has a narrower policy of its own, which this one would undo.
      - { key: buildkitpool.dev/trust, operator: NotIn, values: [Untrusted] }
  policyTypes: [Egress]
  # DNS, registries, the remote cache, and whatever builds download. Narrow it to what yours need.
  egress: [{}]
