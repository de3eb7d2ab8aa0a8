{{- if and .Values.mesh.secret.enabled (not .Values.mesh.secret.existingSecret) }}
{{- $live := lookup "v1" "Secret" .Release.Namespace (include "outis.meshSecret" .) }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "outis.metadata" (list . "-mesh") | nindent 2 }}
data:
  secret: {{ dig "data" "secret" (randAlphaNum 43 | b64enc) $live | quote }}
{{- end }}
