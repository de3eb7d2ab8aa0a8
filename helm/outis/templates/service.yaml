apiVersion: v1
kind: Service
metadata:
  {{- include "outis.metadata" (list . "") | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "outis.replicaLabels" . | nindent 4 }}
  ports:
    - {name: grpc, port: 7400, targetPort: grpc}
