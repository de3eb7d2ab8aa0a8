# Only a blank replica uses these, so a change must not restart the pods.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "outis.metadata" (list . "-forming") | nindent 2 }}
data:
  OUTIS_EXPECT: {{ include "outis.expect" . | quote }}
  OUTIS_NO_FORM: {{ .Values.noForm | quote }}
