{{- if .Values.dashboard.enabled -}}
{{- $metadata := include "steadyset.metadata" (list . "worker" .Values.dashboard.labels) | fromYaml -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- set $metadata "name" (printf "%s-dashboard" $metadata.name) | toYaml | nindent 2 }}
data:
  steadyset.json: | {{- .Files.Get "monitoring/dashboard.json" | trim | nindent 4 }}
{{- end }}
