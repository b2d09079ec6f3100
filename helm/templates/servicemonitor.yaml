{{- if .Values.serviceMonitor.enabled }}
{{- range $component := include "steadyset.components" . | fromJsonArray }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "steadyset.metadata" (list $ $component $.Values.serviceMonitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "steadyset.selector" (list $ $component) | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ $.Values.serviceMonitor.interval }}
      {{- if eq $component "router" }}
      {{- /* Routers serve the workers' metrics. The alerts and the dashboard tell them apart by this label. */}}
      relabelings:
        - {action: replace, targetLabel: component, replacement: router}
      {{- end }}
{{- end }}
{{- end }}
