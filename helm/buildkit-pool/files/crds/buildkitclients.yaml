# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: buildkitclients.buildkitpool.dev
spec:
  group: buildkitpool.dev
  scope: Namespaced
  names:
    kind: BuildkitClient
    listKind: BuildkitClientList
    plural: buildkitclients
    singular: buildkitclient
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Pool
          type: string
          jsonPath: .spec.poolRef.name
        - name: Role
          type: string
          jsonPath: .spec.role
        - name: Trust
          type: string
          jsonPath: .spec.trust
        - name: Secret
          type: string
          jsonPath: .status.secretName
        - name: Expires
          type: string
          jsonPath: .status.notAfter
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          required:
            - spec
          description: "Access to a BuildkitPool: a certificate that is kept fresh in a Secret, or a rule that admits the tokens of CI jobs. Deleting the client revokes it."
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 64
              message: metadata.name must be at most 64 characters long, since it is the certificate's common name
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              required:
                - poolRef
              x-kubernetes-validations:
                - rule: "!has(self.oidc) || !has(self.secretName)"
                  fieldPath: .secretName
                  message: has no use with oidc, since such a client has no Secret
                - rule: "!has(self.oidc) || !has(self.duration) || duration(self.duration) <= duration('1h')"
                  fieldPath: .duration
                  message: may be 1h at most with oidc
              description: The access that is wanted.
              properties:
                poolRef:
                  type: object
                  required:
                    - name
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: is immutable; make another client
                  description: The pool that the certificate is for. Immutable.
                  properties:
                    name:
                      type: string
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      description: The pool's name.
                    namespace:
                      description: "The pool's namespace. Default: the client's."
                      type: string
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                secretName:
                  description: "The Secret to write, beside the client. Default: the client's name."
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                role:
                  default: build
                  description: "`admin` may also prune, and edit the build history."
                  type: string
                  enum:
                    - build
                    - admin
                trust:
                  default: Trusted
                  description: It builds on, and sees, only the groups of this trust.
                  type: string
                  enum:
                    - Trusted
                    - Untrusted
                repos:
                  description: "The keys that it may build and see, where `*` stands for any text. Default: all that its namespace may."
                  minItems: 1
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 256
                maxBuilds:
                  description: "How many builds it may run at once, across routers and groups. More wait. Default: no limit."
                  type: integer
                  minimum: 1
                  maximum: 100000
                duration:
                  description: "The certificate's lifetime. Default: the pool's `tls.duration`, or with `oidc` the maximum of 1h."
                  type: string
                  maxLength: 20
                  pattern: ^([0-9]{1,6}[hms])+$
                  x-kubernetes-validations:
                    - rule: duration(self) >= duration('1m') && duration(self) <= duration('26280h')
                      message: must be between 1m and 26280h
                oidc:
                  description: "With this there is no Secret: each job trades a token for a certificate."
                  type: object
                  required:
                    - issuer
                    - audience
                    - claims
                  x-kubernetes-validations:
                    - rule: self.issuer != 'https://token.actions.githubusercontent.com' || ('repository_owner_id' in self.claims && self.claims['repository_owner_id'].all(p, p.matches('^[^*/]+(/|$)'))) || ('repository_id' in self.claims && self.claims['repository_id'].all(p, p.matches('^[^*/]+(/|$)'))) || ('enterprise_id' in self.claims && self.claims['enterprise_id'].all(p, p.matches('^[^*/]+(/|$)'))) || ('repository_owner' in self.claims && self.claims['repository_owner'].all(p, p.matches('^[^*/]+(/|$)'))) || ('repository' in self.claims && self.claims['repository'].all(p, p.matches('^[^*/]+(/|$)'))) || ('enterprise' in self.claims && self.claims['enterprise'].all(p, p.matches('^[^*/]+(/|$)'))) || ('workflow_ref' in self.claims && self.claims['workflow_ref'].all(p, p.matches('^[^*/]+(/|$)'))) || ('sub' in self.claims && self.claims['sub'].all(p, p.matches('^repo:[^*/]+(/|$)')))
                      fieldPath: .claims
                      message: would admit any repo of https://token.actions.githubusercontent.com, where anybody can make one. Add repository_owner_id or repository_id, without a *
                    - rule: self.issuer != 'https://gitlab.com' || ('namespace_id' in self.claims && self.claims['namespace_id'].all(p, p.matches('^[^*/]+(/|$)'))) || ('project_id' in self.claims && self.claims['project_id'].all(p, p.matches('^[^*/]+(/|$)'))) || ('job_namespace_id' in self.claims && self.claims['job_namespace_id'].all(p, p.matches('^[^*/]+(/|$)'))) || ('job_project_id' in self.claims && self.claims['job_project_id'].all(p, p.matches('^[^*/]+(/|$)'))) || ('namespace_path' in self.claims && self.claims['namespace_path'].all(p, p.matches('^[^*/]+(/|$)'))) || ('project_path' in self.claims && self.claims['project_path'].all(p, p.matches('^[^*/]+(/|$)'))) || ('job_namespace_path' in self.claims && self.claims['job_namespace_path'].all(p, p.matches('^[^*/]+(/|$)'))) || ('job_project_path' in self.claims && self.claims['job_project_path'].all(p, p.matches('^[^*/]+(/|$)'))) || ('sub' in self.claims && self.claims['sub'].all(p, p.matches('^project_path:[^*/]+(/|$)')))
                      fieldPath: .claims
                      message: would admit any repo of https://gitlab.com, where anybody can make one. Add namespace_id or project_id, without a *
                    - rule: self.claims.exists(name, name != 'iss' && name != 'aud' && self.claims[name].all(p, p != '*'))
                      fieldPath: .claims
                      message: would admit every token of this issuer. Add a claim that tells your jobs from others, such as sub
                  properties:
                    issuer:
                      type: string
                      maxLength: 256
                      pattern: ^https:\/\/[^\s/@?#*\\]+(\/[^\s?#*]*)?$
                      description: The tokens' `iss`, letter for letter.
                    audience:
                      type: string
                      minLength: 1
                      maxLength: 256
                      description: Must be among the tokens' `aud`. Use the pool's host name.
                    claims:
                      type: object
                      minProperties: 1
                      maxProperties: 16
                      description: Each must match one of its patterns. A name that begins with `/` is a JSON pointer to a claim inside another.
                      additionalProperties:
                        minItems: 1
                        maxItems: 64
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 256
                    repo:
                      description: The job's own repo, such as `github.com/{repository}`. It may build only that key and those below it.
                      type: string
                      maxLength: 256
                      pattern: ^([^\s{}*:@]|:[0-9]|\{[^\s{}]+\})*([^\s{}*:@/]|\{[^\s{}]+\})$
                    jwks:
                      description: The issuer's public keys, as a JSON Web Key Set or its text. With these, the issuer is never called.
                      x-kubernetes-preserve-unknown-fields: true
                    caSecret:
                      description: "A Secret beside the client whose `ca.crt` vouches for the issuer. Default: the public CAs."
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
            status:
              description: The client as the controller last saw it.
              type: object
              default:
                observedGeneration: -1
              properties:
                observedGeneration:
                  description: The generation that this status describes.
                  type: integer
                conditions:
                  description: The state, as kstatus reads it.
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        enum:
                          - Ready
                          - Reconciling
                          - Stalled
                          - Available
                          - Degraded
                        description: What the condition is about.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: The cause in one word, from a closed set.
                      message:
                        type: string
                        description: What happened, and what to do.
                      observedGeneration:
                        type: integer
                        description: The generation that it describes.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When `status` last changed.
                endpoint:
                  description: The pool's address inside the cluster.
                  type: string
                tokenUrl:
                  description: With `oidc`, where jobs inside the cluster trade their tokens.
                  type: string
                secretName:
                  description: The Secret that holds `ca.crt`, `tls.crt` and `tls.key`.
                  type: string
                identity:
                  description: After a restore from a backup, the UID that the client had before, which its certificates carry.
                  type: string
                notAfter:
                  description: When the certificate in it expires.
                  type: string
                  format: date-time
