# For pods, with a token from their own cluster. Such a token proves a service account, not a branch. Whoever may make a
# pod in a namespace may use any account there, so pull requests get a namespace of their own.
#
# The pool must list both namespaces in spec.clients.namespaces, and the issuer in spec.clients.issuers.
#   The issuer:  kubectl get --raw /.well-known/openid-configuration
#   An id:       kubectl -n releases get serviceaccount builder -o jsonpath='{.metadata.uid}'
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata: { name: pods, namespace: releases }
spec:
  poolRef: { name: web, namespace: builds }
  trust: Trusted
  oidc:
    issuer: https://kubernetes.default.svc.cluster.local
    audience: web.builds.svc
    claims:
      /kubernetes.io/serviceaccount/uid: [00000000-0000-0000-0000-000000000001]
    repo: github.com/acme/shop
---
# The pool needs an untrusted group for this one: see examples/groups.yaml.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata: { name: pods, namespace: pull-requests }
spec:
  poolRef: { name: web, namespace: builds }
  trust: Untrusted
  maxBuilds: 10
  oidc:
    issuer: https://kubernetes.default.svc.cluster.local
    audience: web.builds.svc
    claims:
      /kubernetes.io/serviceaccount/uid: [00000000-0000-0000-0000-000000000002]
    repo: github.com/acme/shop
