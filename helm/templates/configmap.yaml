apiVersion: v1
kind: ConfigMap
metadata: {{- include "steadyset.metadata" (list . dict) | nindent 2 }}
data:
  steadyset.toml: | {{- include "steadyset.workerToml" . | trim | nindent 4 }}
