apiVersion: v1
kind: ConfigMap
metadata: {{- include "steadyset.metadata" (list . "worker" dict) | nindent 2 }}
data:
  steadyset.toml: | {{- include "steadyset.workerToml" . | trim | nindent 4 }}
