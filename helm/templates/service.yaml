apiVersion: v1
kind: Service
metadata: {{- include "steadyset.metadata" (list . dict) | nindent 2 }}
spec:
  clusterIP: None
  {{- /* A worker that restores is not ready, and that is when its metrics matter. */}}
  publishNotReadyAddresses: true
  selector: {{- include "steadyset.selector" (list . "worker") | nindent 4 }}
  ports:
    - name: http
      port: 9464
      targetPort: http
