{{- if .Values.autoscaling.enabled -}}
{{- $scaling := .Values.autoscaling -}}
{{- $partitions := int $scaling.partitions -}}
{{- if not $partitions }}{{ fail "autoscaling.partitions is required: the number of the input's partitions" }}{{ end -}}
{{- $most := min $partitions (int $scaling.maxReplicas | default $partitions) -}}
{{- if gt (int $scaling.minReplicas) $most -}}
  {{- fail "autoscaling.minReplicas is above maxReplicas or partitions" -}}
{{- end -}}
{{- if le (int $scaling.lagThreshold) $partitions -}}
  {{- fail "autoscaling.lagThreshold must be above partitions: transaction markers leave a lag of one in each" -}}
{{- end -}}
{{- $trigger := dict
  "bootstrapServers" .Values.settings.bootstrap
  "consumerGroup" (include "steadyset.pipeline" .)
  "topic" (include "steadyset.inputTopic" .)
  "lagThreshold" (int $scaling.lagThreshold | toString)
  "offsetResetPolicy" "earliest"
  "allowIdleConsumers" "false"
-}}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {{- include "steadyset.metadata" (list . "worker" dict) | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: StatefulSet
    name: {{ include "steadyset.fullname" . }}
  minReplicaCount: {{ int $scaling.minReplicas }}
  maxReplicaCount: {{ $most }}
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleDown:
          stabilizationWindowSeconds: {{ int $scaling.scaleDownAfterSeconds }}
  triggers:
    - type: kafka
      metadata: {{- merge $trigger $scaling.metadata | toYaml | nindent 8 }}
      {{- with $scaling.authenticationRef }}
      authenticationRef: {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
