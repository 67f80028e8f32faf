{{- with .Values.monitoring.alerts }}
{{- if .enabled }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "buildkit-pool.monitoringMetadata" (list $ "" .labels) }}
spec: {{- $.Files.Get "files/alerts.yaml" | replace "TROUBLESHOOTING" .troubleshootingUrl | trim | nindent 2 }}
{{- end }}
{{- end }}
