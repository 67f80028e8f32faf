# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: buildkitroutes.buildkitpool.dev
spec:
  group: buildkitpool.dev
  scope: Namespaced
  names:
    kind: BuildkitRoute
    listKind: BuildkitRouteList
    plural: buildkitroutes
    singular: buildkitroute
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Pool
          type: string
          jsonPath: .spec.pool
        - name: Key
          type: string
          jsonPath: .spec.key
        - name: Builder
          type: string
          jsonPath: .spec.builder
        - name: Group
          type: string
          jsonPath: .spec.group
          priority: 1
        - name: Pinned
          type: string
          jsonPath: .spec.pinned
        - name: Last build
          type: date
          jsonPath: .status.lastBuildAt
      schema:
        openAPIV3Schema:
          type: object
          required:
            - spec
          description: Records which builder holds a repo's cache. Losing it costs warmth, never a build.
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
                - pool
                - key
                - builder
              x-kubernetes-validations:
                - rule: "has(self.group) ? has(oldSelf.group) && self.group == oldSelf.group : !has(oldSelf.group)"
                  fieldPath: .group
                  message: is immutable; make another route
              description: Where a repo is at home.
              properties:
                pool:
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: is immutable; make another route
                  description: The pool, which is in the same namespace. Immutable.
                key:
                  type: string
                  minLength: 1
                  maxLength: 256
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: is immutable; make another route
                  description: The repo's key, as the `[pool]` line shows it. Immutable.
                group:
                  description: "The group in which this is its home. Default: the main one. Immutable."
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                builder:
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  description: The repo's home. Change it to move the repo.
                pinned:
                  default: false
                  description: Only a person moves or removes a pinned route.
                  type: boolean
            status:
              description: Written by the routers.
              type: object
              properties:
                lastBuildAt:
                  description: The last build, to within ten minutes.
                  type: string
                  format: date-time
                lastHome:
                  description: The repo's home at that time.
                  type: string
                lastBuilder:
                  description: Where it was last built, which after a spill is not its home.
                  type: string
                switchedAt:
                  description: When a build last ran on another builder than the one before. Older copies of its context are not used.
                  type: string
                  format: date-time
                cacheAt:
                  description: The builder with its cache mounts. Not its home while they are on their way.
                  type: string
                ownedMounts:
                  description: Its cache mounts with `uid`, `gid` or `mode`, which cannot be copied without knowing these.
                  type: array
                  items:
                    type: object
                    required:
                      - id
                      - uid
                      - gid
                      - mode
                    properties:
                      id:
                        type: string
                        description: The mount's id, with its namespace.
                      uid:
                        type: integer
                        description: Its `uid`.
                      gid:
                        type: integer
                        description: Its `gid`.
                      mode:
                        type: integer
                        description: Its `mode`, as a decimal number.
                handOver:
                  description: The last time that its cache mounts were copied.
                  type: object
                  required:
                    - from
                    - to
                    - at
                    - mounts
                    - bytes
                  properties:
                    from:
                      type: string
                      description: The old home.
                    to:
                      type: string
                      description: The new home.
                    at:
                      type: string
                      format: date-time
                      description: When it ended.
                    mounts:
                      type: integer
                      description: How many cache mounts were copied.
                    bytes:
                      type: integer
                      description: Their size.
                    error:
                      description: Why some or all were not.
                      type: string
                saved:
                  description: The last save of its cache mounts.
                  type: object
                  required:
                    - at
                    - from
                    - mounts
                    - bytes
                    - storedBytes
                  properties:
                    at:
                      type: string
                      format: date-time
                      description: When the mounts were read.
                    from:
                      type: string
                      description: The builder that they were read on.
                    mounts:
                      type: integer
                      description: How many cache mounts the bucket holds of the repo.
                    bytes:
                      type: integer
                      description: Their size on a builder.
                    storedBytes:
                      type: integer
                      description: Their size in the bucket.
                saveError:
                  description: Why a later one failed.
                  type: string
                restored:
                  description: The last time that a builder lacked them.
                  type: object
                  required:
                    - at
                    - to
                    - mounts
                    - bytes
                  properties:
                    at:
                      type: string
                      format: date-time
                      description: When it ended.
                    to:
                      type: string
                      description: The builder that lacked them.
                    mounts:
                      type: integer
                      description: How many cache mounts came back.
                    bytes:
                      type: integer
                      description: Their size.
                    savedAt:
                      description: When the oldest of them was saved.
                      type: string
                      format: date-time
                    error:
                      description: Why some or all did not.
                      type: string
                emptied:
                  description: The mounts that a reset or `--no-cache` has emptied.
                  type: array
                  items:
                    type: object
                    required:
                      - id
                      - at
                    properties:
                      id:
                        type: string
                        description: The mount's id, with its namespace. Empty for all of the repo's mounts.
                      at:
                        type: string
                        format: date-time
                        description: What was saved of it until then is not restored.
