{{- with .Values.monitoring.podMonitor }}
{{- if .enabled }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
{{ include "buildkit-pool.monitoringMetadata" (list $ "-controller" .labels) }}
spec:
  selector:
    matchLabels: {{- include "buildkit-pool.selector" $ | nindent 6 }}
  podMetricsEndpoints:
    - port: admin
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
{{ include "buildkit-pool.monitoringMetadata" (list $ "-routers" .labels) }}
spec:
  {{- with $.Values.watchNamespaces }}
  namespaceSelector: { matchNames: {{ toJson . }} }
  {{- else }}
  namespaceSelector: { any: true }
  {{- end }}
  selector:
    matchLabels:
      app.kubernetes.io/name: buildkit-pool
      app.kubernetes.io/component: router
  podMetricsEndpoints:
    - port: admin
      relabelings:
        # NAMESPACE/NAME, as in the controller's metrics.
        - sourceLabels: [__meta_kubernetes_namespace, __meta_kubernetes_pod_label_buildkitpool_dev_pool]
          separator: /
          targetLabel: pool
{{- end }}
{{- end }}
