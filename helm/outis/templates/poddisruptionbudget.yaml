{{- if .Values.podDisruptionBudget.enabled }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "outis.metadata" (list . "") | nindent 2 }}
spec:
  {{- if .Values.persistence.enabled }}
  maxUnavailable: 1
  {{- else }}
  # A majority at any scale. It also keeps a lone pod, whose emptyDir is the only copy.
  minAvailable: 51%
  {{- end }}
  selector:
    matchLabels:
      {{- include "outis.replicaLabels" . | nindent 6 }}
{{- end }}
