{{- $name := include "buildkit-pool.name" . -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "buildkit-pool.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "buildkit-pool.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "buildkit-pool.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      enableServiceLinks: false
      securityContext:
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: controller
          image: {{ include "buildkit-pool.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - controller
            - {{ printf "--router-image=%s" (include "buildkit-pool.image" .) | quote }}
            - --router-image-pull-policy={{ .Values.image.pullPolicy }}
            {{- range .Values.imagePullSecrets }}
            - {{ printf "--router-image-pull-secret=%s" .name | quote }}
            {{- end }}
            {{- range .Values.watchNamespaces }}
            - --watch-namespace={{ . }}
            {{- end }}
            - --cluster-domain={{ .Values.clusterDomain }}
            - --lease-namespace={{ .Release.Namespace }}
            - --lease-name={{ $name }}
            - --log-level={{ .Values.logLevel }}
          ports:
            - { name: admin, containerPort: 8080 }
          startupProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 600
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 10
            failureThreshold: 6
          {{- with .Values.resources }}
          resources: {{- toYaml . | nindent 12 }}
          {{- end }}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      {{- /* Kubernetes would leave it on a dead node for five minutes, in which no pool wakes. */}}
      {{- $tolerations := .Values.tolerations | default list }}
      {{- range $taint := list "node.kubernetes.io/not-ready" "node.kubernetes.io/unreachable" }}
      {{- if not (contains $taint (toJson $tolerations)) }}
      {{- $tolerations = append $tolerations (dict "key" $taint "operator" "Exists" "effect" "NoExecute" "tolerationSeconds" 10) }}
      {{- end }}
      {{- end }}
      tolerations: {{- toYaml $tolerations | nindent 8 }}
      {{- range $field := list "imagePullSecrets" "nodeSelector" "affinity" "topologySpreadConstraints" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
