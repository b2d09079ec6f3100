{{- if .Values.alerts.enabled -}}
{{- /* Narrowed to this release, so that several releases do not each raise every alert. */ -}}
{{- $ours := printf "namespace=%q, pipeline=%q" .Release.Namespace (include "steadyset.pipeline" .) -}}
{{- $group := .Files.Get "monitoring/alerts.yaml" | replace `pipeline!=""` $ours | fromYaml | dig "groups" list | first -}}
{{- $rules := list -}}
{{- range $group.rules -}}
  {{- if not (has .alert $.Values.alerts.without) }}{{ $rules = append $rules . }}{{ end -}}
{{- end -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "steadyset.metadata" (list . .Values.alerts.labels) | nindent 2 }}
spec:
  groups: {{- set $group "rules" $rules | list | toYaml | nindent 4 }}
{{- end }}
