# A pod template for Jenkins' Kubernetes plugin. It runs no daemon, needs no privilege, and mounts no Secret.
apiVersion: v1
kind: Pod
spec:
  automountServiceAccountToken: false
  securityContext:
    # One user for all containers, or `sh` cannot write its log into the workspace.
    runAsUser: 1000
    runAsGroup: 1000
    fsGroup: 1000
    runAsNonRoot: true
    seccompProfile: { type: RuntimeDefault }
  containers:
    - name: buildctl
      image: moby/buildkit:v0.35.1-rootless
      command: [sleep, infinity]
      env:
        - { name: BUILDKIT_HOST, value: 'tcp://web.builds.svc:1234' }
      securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
      volumeMounts:
        - { name: certs, mountPath: /certs, readOnly: true }
    - name: bkpool
      # The image that you installed the chart with.
      image: registry.example.com/buildkit-pool
      command: [sleep, infinity]
      env:
        - { name: BUILDKIT_HOST, value: 'tcp://web.builds.svc:1234' }
      securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
      volumeMounts:
        - { name: ca, mountPath: /ca, readOnly: true }
        - { name: certs, mountPath: /certs }
  volumes:
    # The controller keeps the pool's public CA beside each client of another namespace.
    - { name: ca, configMap: { name: shop-main-ca } }
    - { name: certs, emptyDir: { medium: Memory } }
