{{- define "buildkit-pool.name" -}}
{{- ternary .Release.Name (printf "%s-buildkit-pool" .Release.Name) (contains "buildkit-pool" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "buildkit-pool.selector" -}}
app.kubernetes.io/name: buildkit-pool
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: controller
{{- end -}}

{{- define "buildkit-pool.labels" -}}
{{ include "buildkit-pool.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "buildkit-pool.image" -}}
{{- $tag := .Values.image.tag | default .Chart.AppVersion -}}
{{- if .Values.image.digest -}}
{{ .Values.image.repository }}@{{ .Values.image.digest }}
{{- else -}}
{{- /* A tag such as 20260101 in a values file is a float, which would print as 2.0260101e+07. */ -}}
{{ .Values.image.repository }}:{{ ternary $tag (int64 $tag) (kindIs "string" $tag) }}
{{- end -}}
{{- end -}}

{{/* The subject of every binding. */}}
{{- define "buildkit-pool.subjects" -}}
subjects:
  - kind: ServiceAccount
    name: {{ include "buildkit-pool.name" . }}
    namespace: {{ .Release.Namespace | quote }}
{{- end -}}

{{/* Takes the root, a suffix for the name, and more labels. */}}
{{- define "buildkit-pool.monitoringMetadata" -}}
{{- $root := index . 0 -}}
metadata:
  name: {{ include "buildkit-pool.name" $root }}{{ index . 1 }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels: {{- merge dict (index . 2 | default dict) (include "buildkit-pool.labels" $root | fromYaml) | toYaml | nindent 4 }}
{{- end -}}
