{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "outis.metadata" (list . "") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "outis.replicaLabels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 7401}]
      from:
        - podSelector:
            matchLabels:
              {{- include "outis.replicaLabels" . | nindent 14 }}
    - ports: [{port: 7400}]
      {{- with .Values.networkPolicy.clientsFrom }}
      from:
        {{- toYaml . | nindent 8 }}
        # For `helm test`.
        - podSelector:
            matchLabels:
              {{- include "outis.releaseLabels" $ | nindent 14 }}
      {{- end }}
    - ports: [{port: 7402}]
      {{- with .Values.networkPolicy.metricsFrom }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
