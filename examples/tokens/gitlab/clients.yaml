# For GitLab CI. Put in the id of the group that holds your projects: a path can be taken over once it is given up, and
# an id cannot. A subgroup has an id of its own. On your own GitLab, change the issuer and the host in `repo` too.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata: { name: gitlab-main, namespace: builds }
spec:
  poolRef: { name: web }
  trust: Trusted
  repos: ['gitlab.com/acme/*']
  maxBuilds: 20
  oidc:
    issuer: https://gitlab.com
    audience: buildkit.example.com
    claims:
      namespace_id: ['4711']
      # No merge request: a fork can have a protected branch named main too.
      pipeline_source: [push, schedule]
      ref_path: [refs/heads/main, 'refs/tags/*']
      ref_protected: ['true']
    repo: 'gitlab.com/{project_path}'
---
# The pool needs an untrusted group for this one: see examples/groups.yaml.
apiVersion: buildkitpool.dev/v1alpha1
kind: BuildkitClient
metadata: { name: gitlab-merge-requests, namespace: builds }
spec:
  poolRef: { name: web }
  trust: Untrusted
  repos: ['gitlab.com/acme/*']
  maxBuilds: 10
  oidc:
    issuer: https://gitlab.com
    audience: buildkit.example.com
    claims:
      # For a fork's merge request, only the job_ claims name the project that the pipeline runs in.
      job_namespace_id: ['4711']
      pipeline_source: [merge_request_event]
    repo: 'gitlab.com/{job_project_path}'
