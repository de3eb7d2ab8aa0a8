{{- include "outis.checks" . -}}
apiVersion: apps/v1
kind: {{ include "outis.kind" . }}
metadata:
  {{- include "outis.metadata" (list . "") | nindent 2 }}
  annotations:
    outis/mode: {{ .Values.mode }}
    outis/replica-count: {{ .Values.replicaCount | quote }}
spec:
  {{- /* Dropping the field from a live object would scale it to one. */}}
  {{- if or (not .Values.autoscaling.enabled) .Release.IsUpgrade }}
  replicas: {{ include "outis.replicas" . }}
  {{- end }}
  minReadySeconds: {{ .Values.minReadySeconds }}
  selector:
    matchLabels:
      {{- include "outis.replicaLabels" . | nindent 6 }}
  {{- if .Values.persistence.enabled }}
  serviceName: {{ include "outis.name" . }}-mesh
  # No pod is ready until several run.
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.persistence.size }}
  {{- else }}
  # A new pod holds the data before an old one is stopped.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  {{- end }}
  template:
    {{- include "outis.replica" . | nindent 4 }}
