export const github = 'https://token.actions.githubusercontent.com';
const [gitlab, own] = ['https://gitlab.com', 'https://ci.example.com'];
const [anyRepo, anyToken] = ['would admit any repo', 'would admit every token'];

/** An issuer, a client's claims, and their fault. The API server and the schema must agree on each. */
export const claimRules = [
  [github, { repository_owner_id: ['4711'] }, undefined],
  [github, { repository: ['acme/*', 'bank/vault'] }, undefined],
  [github, { sub: ['repo:acme/*:ref:refs/heads/main'] }, undefined],
  [github, { ref: ['refs/heads/main'], event_name: ['push'] }, anyRepo],
  [github, { repository_owner_id: ['4711', '47*'] }, anyRepo],
  [github, { repository: ['acme*'] }, anyRepo],
  [github, { repository: ['*/shop'] }, anyRepo],
  [github, { sub: ['repo:*:ref:refs/heads/main'] }, anyRepo],
  [github, { sub: ['*acme/shop*'] }, anyRepo],
  // Any repo may call a public workflow, and have anybody start a run.
  [github, { job_workflow_ref: ['acme/workflows/*'], actor_id: ['7'] }, anyRepo],
  [gitlab, { job_namespace_id: ['4711'] }, undefined],
  [gitlab, { sub: ['project_path:acme/*'] }, undefined],
  [gitlab, { ref_protected: ['true'] }, anyRepo],
  [gitlab, { namespace_path: ['acme*'] }, anyRepo],
  [own, { ref: ['main'] }, undefined],
  [own, { sub: ['main', '*'] }, anyToken],
  [own, { aud: ['pool'] }, anyToken],
];
