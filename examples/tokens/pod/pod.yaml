# A pod that builds with nothing but a token and the pool's public CA. It runs in either namespace of clients.yaml,
# as the service account `builder`, which needs no rights in Kubernetes.
apiVersion: v1
kind: Pod
metadata:
  generateName: build-
spec:
  serviceAccountName: builder
  automountServiceAccountToken: false
  restartPolicy: Never
  securityContext:
    runAsUser: 1000
    runAsGroup: 1000
    fsGroup: 1000
    runAsNonRoot: true
    seccompProfile: { type: RuntimeDefault }
  initContainers:
    - name: login
      # The image that you installed the chart with.
      image: registry.example.com/buildkit-pool
      args:
        - login
        - --addr=tcp://web.builds.svc:1234
        - --tlscacert=/identity/ca.crt
        - --token-file=/identity/token
        - --dir=/certs
      securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
      volumeMounts:
        - { name: identity, mountPath: /identity, readOnly: true }
        - { name: certs, mountPath: /certs }
  containers:
    - name: build
      image: moby/buildkit:v0.35.1-rootless
      command: [buildctl, --addr=tcp://web.builds.svc:1234, --tlsdir=/certs, build, --progress=plain]
      args: [--frontend=dockerfile.v0, --opt=context=https://github.com/acme/shop.git#main]
      securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
      volumeMounts:
        - { name: certs, mountPath: /certs, readOnly: true }
  volumes:
    - name: identity
      projected:
        sources:
          # With an audience of its own, the token opens nothing but the pool.
          - serviceAccountToken: { path: token, audience: web.builds.svc, expirationSeconds: 600 }
          # The controller keeps the pool's public CA beside each client of another namespace.
          - configMap: { name: pods-ca }
    - { name: certs, emptyDir: { medium: Memory } }
