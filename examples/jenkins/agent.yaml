# A pod template for Jenkins' Kubernetes plugin, which adds its own container and the workspace.
# It runs no daemon, and needs no privilege.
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
        - { name: DOCKER_CONFIG, value: /docker }
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: buildkit-client, mountPath: /certs, readOnly: true }
        - { name: registry-login, mountPath: /docker, readOnly: true }
  volumes:
    - name: buildkit-client
      secret: { secretName: buildkit-client }
    # Registry logins are the client's, not the builder's: kubectl create secret docker-registry registry-login ...
    - name: registry-login
      secret:
        secretName: registry-login
        items: [{ key: .dockerconfigjson, path: config.json }]
