{{- $secrets := list (list (include "outis.tokensSecret" .) (dict "write" "tokens/write")) -}}
{{- if .Values.tls.enabled -}}
{{- $secrets = append $secrets (list (include "outis.tlsSecret" .) (dict "ca.crt" "tls/ca.crt")) -}}
{{- end -}}
{{- if .Values.tls.mutual -}}
{{- $secrets = append $secrets (list (include "outis.clientTlsSecret" .) (dict "tls.crt" "client/tls.crt" "tls.key" "client/tls.key")) -}}
{{- end -}}
apiVersion: v1
kind: Pod
metadata:
  {{- include "outis.metadata" (list . "-test") | nindent 2 }}
    app.kubernetes.io/component: test
  annotations:
    helm.sh/hook: test
    # Not hook-succeeded, which deletes the pod before `helm test --logs` can read it.
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "outis.podSettings" . | nindent 2 }}
  restartPolicy: Never
  containers:
    - name: check
      {{- include "outis.containerSettings" . | nindent 6 }}
      # Long enough for a cluster that is still forming.
      args: [check, "--endpoint={{ include "outis.host" . }}:7400", --timeout=90s]
      env:
        - {name: OUTIS_TOKEN_FILE, value: /etc/outis/tokens/write}
        {{- if .Values.tls.enabled }}
        {{- include "outis.clientTlsEnv" . | nindent 8 }}
        {{- end }}
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 128Mi}
      volumeMounts:
        - {name: credentials, mountPath: /etc/outis, readOnly: true}
  volumes:
    {{- include "outis.credentials" $secrets | nindent 4 }}
