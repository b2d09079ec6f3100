{{/* 52 characters leave room for the hash in a StatefulSet's revision label. */}}
{{- define "steadyset.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) (contains .Chart.Name .Release.Name) -}}
{{- $name | replace "." "-" | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "steadyset.pipeline" -}}
{{- .Values.settings.name | default .Release.Name -}}
{{- end }}

{{- define "steadyset.inputTopic" -}}
{{- get .Values.settings "input-topic" | default (printf "%s.events" (include "steadyset.pipeline" .)) -}}
{{- end }}

{{/* These two take (list $ COMPONENT). The component keeps a backfill's pods out of all that selects workers. */}}
{{- define "steadyset.selector" -}}
app.kubernetes.io/name: {{ (first .).Chart.Name }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "steadyset.labels" -}}
{{- $root := first . -}}
{{ include "steadyset.selector" . }}
app.kubernetes.io/managed-by: {{ $root.Release.Service }}
helm.sh/chart: {{ printf "%s-%s" $root.Chart.Name $root.Chart.Version | replace "+" "_" }}
{{- end }}

{{/* The metadata of an object that belongs to the workers. Takes (list $ MORE_LABELS). */}}
{{- define "steadyset.metadata" -}}
{{- $root := first . -}}
name: {{ include "steadyset.fullname" $root }}
namespace: {{ $root.Release.Namespace | quote }}
labels: {{- merge (include "steadyset.labels" (list $root "worker") | fromYaml) (last .) | toYaml | nindent 2 }}
{{- end }}
