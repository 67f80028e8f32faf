# For one multibranch job, with the oidc-provider plugin. Its tokens name no repo and carry no id: their subject is the
# job's URL. So whoever may create or rename jobs in that folder is trusted.
# The pool must list this namespace in spec.clients.namespaces, and the issuer in spec.clients.issuers.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata: { name: shop-main, namespace: jenkins }
spec:
  poolRef: { name: web, namespace: builds }
  trust: Trusted
  oidc:
    issuer: https://jenkins.example.com/oidc
    audience: buildkit.example.com
    claims:
      # With no star, which would also stand for a slash, and so for the jobs of other folders.
      sub: ['https://jenkins.example.com/job/acme/job/shop/job/main/']
    repo: github.com/acme/shop
---
# The pool needs an untrusted group for this one: see examples/groups.yaml.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata: { name: shop-pull-requests, namespace: jenkins }
spec:
  poolRef: { name: web, namespace: builds }
  trust: Untrusted
  maxBuilds: 10
  oidc:
    issuer: https://jenkins.example.com/oidc
    audience: buildkit.example.com
    claims:
      sub: ['https://jenkins.example.com/job/acme/job/shop/job/PR-*/']
    repo: github.com/acme/shop
