{{/*
Most of these take a daemon, which is a dict of:
  root    the chart's context
  kind    controller, gateway or node, which is also its key in the values
*/}}

{{- define "planaria.selector" -}}
app.kubernetes.io/name: planaria
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
app.kubernetes.io/component: {{ .kind }}
{{- end }}

{{/* It also takes `name`, which is RELEASE-KIND by default. */}}
{{- define "planaria.metadata" -}}
{{- $name := .name | default (printf "%s-%s" .root.Release.Name .kind) }}
{{- /* The API server would take such a StatefulSet, and then refuse its pods. */}}
{{- if gt (len $name) 52 }}
{{- fail (printf "%s is longer than 52 characters: give the release a shorter name" $name) }}
{{- end -}}
name: {{ $name }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "planaria.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .root.Release.Service }}
{{- end }}

{{/* A pod's settings, but for its containers and volumes. It also takes `placement`, a node selector. */}}
{{- define "planaria.pod" -}}
{{- $own := get .root.Values .kind -}}
automountServiceAccountToken: false
{{- /* A Service named planaria would add variables that start as the daemons' own do. */}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 7400
  runAsGroup: 7400
  fsGroup: 7400
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
imagePullSecrets: {{ toJson .root.Values.imagePullSecrets }}
nodeSelector: {{ merge (dict) (.placement | default dict) $own.nodeSelector | toJson }}
tolerations: {{ toJson $own.tolerations }}
topologySpreadConstraints:
  {{- range compact (list "kubernetes.io/hostname" (ternary "" .root.Values.node.zoneLabel (eq .kind "node"))) | uniq }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "planaria.selector" $ | nindent 8 }}
  {{- end }}
{{- end }}

{{/* A container's settings, which end in the start of its `env`. It also takes `env`, the chart's own. */}}
{{- define "planaria.container" -}}
{{- $own := get .root.Values .kind }}
{{- $given := merge (dict) $own.env .root.Values.env }}
{{- /* The daemon makes this folder itself, so that only it can enter. */}}
{{- $fixed := merge (dict "PLANARIA_DATA" "/data/planaria" "PLANARIA_TRANSPORT" "tcp") .env }}
{{- if ne .kind "node" }}
{{- if .root.Values.tlsSecret }}
{{- $fixed = merge $fixed (dict "PLANARIA_TLS_CERT" "/secrets/tls.crt" "PLANARIA_TLS_KEY" "/secrets/tls.key") }}
{{- end }}
{{- if .root.Values.encryptionSecret }}
{{- $_ := set $fixed "PLANARIA_ENCRYPTION_KEY" "/secrets/key" }}
{{- end }}
{{- end }}
{{- range keys $fixed }}
{{- if hasKey $given . }}
{{- fail (printf "the chart sets %s itself: take it out of env" .) }}
{{- end }}
{{- end -}}
name: {{ .kind }}
image: {{ .root.Values.image | quote }}
args: [{{ .kind }}]
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
terminationMessagePolicy: FallbackToLogsOnError
resources: {{ toJson $own.resources }}
volumeMounts:
  - { name: data, mountPath: /data }
  - { name: secrets, mountPath: /secrets, readOnly: true }
env:
  {{- range $name, $value := merge $fixed $given }}
  - name: {{ $name }}
    {{- /* As JSON, a million is not written as 1e+06. */}}
    value: {{ kindIs "string" $value | ternary $value (toJson $value) | quote }}
  {{- end }}
{{- end }}

{{/* The volume of /secrets, which has only those that this kind of daemon needs. */}}
{{- define "planaria.secrets" -}}
{{- $values := .root.Values }}
{{- $tokens := printf "%s-tokens" .root.Release.Name }}
{{- $shared := list (list $values.tlsSecret "tls.crt" "tls.key") (list $values.encryptionSecret "key") }}
{{- $needs := dict
  "controller" (append $shared (list $values.postgresql.caSecret "ca.crt"))
  "gateway" (append $shared (list $tokens "gateway"))
  "node" (list (list $tokens "join")) -}}
name: secrets
projected:
  defaultMode: 0440
  sources:
    {{- range get $needs .kind }}
    {{- if first . }}
    - secret:
        name: {{ first . | quote }}
        items:
          {{- range rest . }}
          - { key: {{ . }}, path: {{ . }} }
          {{- end }}
    {{- end }}
    {{- end }}
{{- end }}

{{- define "planaria.claim" -}}
{{- $volume := (get .root.Values .kind).volume -}}
metadata: { name: data }
spec:
  accessModes: [ReadWriteOnce]
  {{- with $volume.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: { storage: {{ quote $volume.size }} }
{{- end }}

{{/* It also takes `maxUnavailable`. */}}
{{- define "planaria.budget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "planaria.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ int .maxUnavailable }}
  selector:
    matchLabels:
      {{- include "planaria.selector" . | nindent 6 }}
{{- end }}

{{/* It takes the chart's context. */}}
{{- define "planaria.scheme" -}}
{{ .Values.tlsSecret | empty | ternary "HTTP" "HTTPS" }}
{{- end }}
