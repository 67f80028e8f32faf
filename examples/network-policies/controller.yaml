# What the controller needs if its own namespace denies all traffic by default.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: controller
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: buildkit-pool, app.kubernetes.io/component: controller }
  policyTypes: [Egress]
  egress:
    # The Kubernetes API.
    - ports: [{ port: 443 }, { port: 6443 }]
    # It asks routers on the first port, and checks on the second that their Service leads to them.
    - ports: [{ port: 8443 }, { port: 1234 }]
      to:
        - namespaceSelector: {}
          podSelector:
            matchLabels: { app.kubernetes.io/component: router }
