{{- $name := include "steadyset.fullname" . -}}
{{- $selector := include "steadyset.selector" (list . "worker") -}}
{{- /* Only the pods' names are stateful: they keep the transactional ids stable. The state is in Kafka. */ -}}
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "steadyset.metadata" (list . dict) | nindent 2 }}
spec:
  serviceName: {{ $name }}
  podManagementPolicy: Parallel
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ int .Values.replicas }}
  {{- end }}
  minReadySeconds: {{ int .Values.minReadySeconds }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  template:
    metadata:
      labels: {{- include "steadyset.podLabels" (list . "worker") | nindent 8 }}
      {{- $checksum := dict "checksum/settings" (include "steadyset.workerToml" . | sha256sum) }}
      annotations: {{- merge $checksum .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      {{- include "steadyset.pod" (dict "root" . "configMap" $name "reference" .Values.reference) | nindent 6 }}
      {{- if .Values.topologySpreadConstraints }}
      topologySpreadConstraints: {{- toYaml .Values.topologySpreadConstraints | nindent 8 }}
      {{- else if .Values.spreadOver }}
      topologySpreadConstraints:
        {{- range .Values.spreadOver }}
        - topologyKey: {{ quote . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- $selector | nindent 14 }}
        {{- end }}
      {{- end }}
      containers:
        - name: worker
          args: [worker, --config, /etc/steadyset/settings/steadyset.toml]
          {{- $id := dict "name" "STEADYSET_INSTANCE_ID" "valueFrom" (dict "fieldRef" (dict "fieldPath" "metadata.name")) }}
          {{- include "steadyset.container" (dict "root" . "reference" .Values.reference "resources" .Values.resources "env" (list $id)) | nindent 10 }}
