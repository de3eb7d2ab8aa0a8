{{- if not .Values.tokens.existingSecret }}
{{- $live := lookup "v1" "Secret" .Release.Namespace (include "outis.tokensSecret" .) }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "outis.metadata" (list . "-tokens") | nindent 2 }}
data:
  {{- range list "read" "write" "admin" }}
  {{ . }}: {{ dig "data" . (randAlphaNum 43 | b64enc) $live | quote }}
  {{- end }}
{{- end }}
