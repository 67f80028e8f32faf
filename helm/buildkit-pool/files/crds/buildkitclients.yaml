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
          description: A certificate for a BuildkitPool, kept fresh in a Secret. Deleting the client revokes it.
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
              description: The certificate that is wanted.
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
                duration:
                  description: "The certificate's lifetime. Default: the pool's `tls.duration`."
                  type: string
                  maxLength: 20
                  pattern: ^([0-9]{1,6}[hms])+$
                  x-kubernetes-validations:
                    - rule: duration(self) >= duration('1m') && duration(self) <= duration('26280h')
                      message: must be between 1m and 26280h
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
