{{- range $component := include "steadyset.components" . | fromJsonArray }}
---
apiVersion: v1
kind: Service
metadata: {{- include "steadyset.metadata" (list $ $component dict) | nindent 2 }}
spec:
  {{- if ne $component "server" }}
  clusterIP: None
  {{- /* A worker that restores is not ready, and that is when its metrics matter. */}}
  publishNotReadyAddresses: true
  {{- end }}
  selector: {{- include "steadyset.selector" (list $ $component) | nindent 4 }}
  ports:
    - name: http
      port: 9464
      targetPort: http
{{- end }}
