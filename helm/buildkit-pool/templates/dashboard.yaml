{{- with .Values.monitoring.dashboard }}
{{- if .enabled }}
{{- $source := dict "type" "prometheus" "uid" "${datasource}" }}
{{- $panels := list }}
{{- range $index, $panel := $.Files.Get "files/panels.yaml" | fromYamlArray }}
  {{- $targets := list }}
  {{- range $legend, $query := $panel.queries }}
    {{- $targets = append $targets (dict "refId" (printf "Q%d" (len $targets)) "legendFormat" $legend "expr" $query) }}
  {{- end }}
  {{- $panels = append $panels (dict
    "id" (add1 $index) "type" "timeseries" "title" $panel.title "description" ($panel.description | default "")
    "datasource" $source "targets" $targets
    "fieldConfig" (dict "defaults" (dict "unit" $panel.unit "min" 0) "overrides" list)
    "gridPos" (dict "w" 8 "h" 8 "x" (mul 8 (mod $index 3)) "y" (mul 8 (div $index 3)))) }}
{{- end }}
{{- $variables := list
  (dict "name" "datasource" "type" "datasource" "query" "prometheus")
  (dict "name" "pool" "type" "query" "datasource" $source "query" "label_values(bkpool_connections, pool)" "refresh" 2) }}
apiVersion: v1
kind: ConfigMap
{{ include "buildkit-pool.monitoringMetadata" (list $ "-dashboard" .labels) }}
data:
  buildkit-pool.json: {{ dict
    "uid" "buildkit-pool" "title" "BuildKit pool" "schemaVersion" 39 "time" (dict "from" "now-6h" "to" "now")
    "templating" (dict "list" $variables) "panels" $panels | toJson | quote }}
{{- end }}
{{- end }}
