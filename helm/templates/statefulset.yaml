{{- /* The pods' names keep the transactional ids stable. The state is in Kafka, and a volume only caches it. */ -}}
{{- range $component := include "steadyset.components" . | fromJsonArray }}
{{- $routes := eq $component "router" }}
{{- $own := ternary $.Values.router $.Values $routes }}
{{- $selector := include "steadyset.selector" (list $ $component) }}
{{- $id := dict "name" "STEADYSET_INSTANCE_ID" "valueFrom" (dict "fieldRef" (dict "fieldPath" "metadata.name")) }}
{{- $state := ternary dict $.Values.stateDir $routes }}
{{- $env := list $id }}
{{- if or $state.volume $state.claim }}
  {{- if and $state.volume $state.claim }}{{ fail "give either stateDir.volume or stateDir.claim" }}{{ end }}
  {{- if hasKey $.Values.settings "state-dir" }}{{ fail "stateDir sets state-dir; leave it out of settings" }}{{ end }}
  {{- $env = append $env (dict "name" "STEADYSET_STATE_DIR" "value" "/var/lib/steadyset") }}
{{- end }}
{{- /* Both read one settings file. A router needs no reference set, and a worker behind it no registry. */}}
{{- $pod := dict
  "root" $
  "configMap" (include "steadyset.fullname" $)
  "reference" (ternary dict $.Values.reference $routes)
  "registrySecrets" (ternary $.Values.registrySecrets dict (or $routes (empty (get $.Values.settings "source-topic"))))
  "resources" $own.resources
  "env" $env
  "stateVolume" $state.volume
  "mountsState" (or $state.volume $state.claim)
}}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "steadyset.metadata" (list $ $component dict) | nindent 2 }}
spec:
  serviceName: {{ include "steadyset.name" (list $ $component) }}
  podManagementPolicy: Parallel
  {{- if or $routes (not $.Values.autoscaling.enabled) }}
  replicas: {{ int $own.replicas }}
  {{- end }}
  minReadySeconds: {{ int $.Values.minReadySeconds }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  template:
    metadata:
      labels: {{- include "steadyset.podLabels" (list $ $component) | nindent 8 }}
      {{- $checksum := dict "checksum/settings" (include "steadyset.workerToml" $ | sha256sum) }}
      annotations: {{- merge $checksum $.Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      {{- include "steadyset.pod" $pod | nindent 6 }}
      {{- if $own.topologySpreadConstraints }}
      topologySpreadConstraints: {{- toYaml $own.topologySpreadConstraints | nindent 8 }}
      {{- else if $.Values.spreadOver }}
      topologySpreadConstraints:
        {{- range $.Values.spreadOver }}
        - topologyKey: {{ quote . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- $selector | nindent 14 }}
        {{- end }}
      {{- end }}
      containers:
        - name: {{ $component }}
          args: [{{ ternary "route" "worker" $routes }}, --config, /etc/steadyset/settings/steadyset.toml]
          {{- include "steadyset.container" $pod | nindent 10 }}
  {{- with $state.claim }}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec: {{- merge (deepCopy .) (dict "accessModes" (list "ReadWriteOnce")) | toYaml | nindent 8 }}
  {{- end }}
{{- end }}
