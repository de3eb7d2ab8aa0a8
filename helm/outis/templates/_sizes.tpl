{{/*
The number of pods. While replicaCount stays as it was, the live number wins: otherwise Helm 3
would undo `kubectl scale`, and Helm 4 would fail on the conflict.
*/}}
{{- define "outis.replicas" -}}
{{- $count := int .Values.replicaCount -}}
{{- with lookup "apps/v1" (include "outis.kind" .) .Release.Namespace (include "outis.name" .) -}}
{{- $unchanged := eq (dig "metadata" "annotations" "outis/replica-count" "" .) (toString $count) -}}
{{- if or $unchanged $.Values.autoscaling.enabled -}}
{{- $count = int .spec.replicas -}}
{{- end -}}
{{- end -}}
{{- $count -}}
{{- end }}

{{/* Over half of the pods, so that only one cluster can form; and all of them up to three. */}}
{{- define "outis.expect" -}}
{{- $count := max .Values.replicaCount (include "outis.replicas" .) -}}
{{- min $count (max 3 (add1 (div $count 2))) -}}
{{- end }}

{{/* Takes a size in Mi, Gi or Ti. */}}
{{- define "outis.mebibytes" -}}
{{- mul (regexFind "^[0-9]+" .) (get (dict "Mi" 1 "Gi" 1024 "Ti" 1048576) (regexFind ".i$" .)) -}}
{{- end }}

{{- define "outis.diskMebibytes" -}}
{{- add 128 (mul 4 (include "outis.mebibytes" .Values.quota)) -}}
{{- end }}

{{/*
Very small facts take more memory than the quota counts, and a clone is a second store for a
while. No CPU limit, since a throttled replica delays rounds.
No limit on the emptyDir either: all pods would pass it together, and be evicted with the data.
*/}}
{{- define "outis.resources" -}}
{{- $quota := include "outis.mebibytes" .Values.quota -}}
requests:
  cpu: 100m
  memory: {{ add 128 (mul 2 $quota) }}Mi
  {{- if not .Values.persistence.enabled }}
  ephemeral-storage: {{ include "outis.diskMebibytes" . }}Mi
  {{- end }}
limits:
  memory: {{ add 512 (mul 4 $quota) }}Mi
{{- end }}
