# For GitHub Actions. Put in your organisation's id, which `gh api orgs/acme --jq .id` prints: a name can be taken over
# once it is given up, and an id cannot. To trust only some of its repos, list their repository_id as well.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata: { name: actions-main, namespace: builds }
spec:
  poolRef: { name: web }
  trust: Trusted
  repos: ['github.com/acme/*']
  maxBuilds: 20
  oidc:
    issuer: https://token.actions.githubusercontent.com
    audience: buildkit.example.com
    claims:
      repository_owner_id: ['4711']
      # Without this, pull_request_target would be trusted: its ref is main's.
      event_name: [push, schedule]
      ref: [refs/heads/main, 'refs/tags/*']
      # Otherwise whoever may push could tag any commit. Protect main, and tags, with a ruleset.
      ref_protected: ['true']
    repo: 'github.com/{repository}'
---
# The pool needs an untrusted group for this one: see examples/groups.yaml.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata: { name: actions-pull-requests, namespace: builds }
spec:
  poolRef: { name: web }
  trust: Untrusted
  repos: ['github.com/acme/*']
  maxBuilds: 10
  oidc:
    issuer: https://token.actions.githubusercontent.com
    audience: buildkit.example.com
    claims:
      repository_owner_id: ['4711']
      # No push, so that one which the client above refuses fails, and is not released from an untrusted builder.
      event_name: [pull_request, pull_request_target, merge_group]
    repo: 'github.com/{repository}'
