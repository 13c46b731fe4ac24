{{- $daemon := dict "root" . "kind" "node" "maxUnavailable" .Values.node.maxUnavailable -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "planaria.metadata" $daemon | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "planaria.selector" $daemon | nindent 4 }}
  ports:
    - { name: peers, port: 7402 }
---
{{ include "planaria.budget" $daemon }}
{{- range $zone := .Values.node.zones }}
{{- $name := printf "%s-node-%s" $.Release.Name (regexReplaceAll "[^a-z0-9]" (lower $zone) "-") }}
{{- $placement := omit (dict $.Values.node.zoneLabel $zone) "" }}
{{- $env := dict
  "PLANARIA_CONTROLLER" (print $.Release.Name "-controller:7401")
  "PLANARIA_TOKEN_FILE" "/secrets/join"
  "PLANARIA_LISTEN" (print $.Values.listenHost ":7402")
  "PLANARIA_ZONE" $zone }}
{{- $daemon := merge (dict "name" $name "placement" $placement "env" $env) $daemon }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "planaria.metadata" $daemon | nindent 2 }}
spec:
  serviceName: {{ $.Release.Name }}-node
  replicas: {{ int $.Values.node.replicasPerZone }}
  podManagementPolicy: Parallel
  # A node listens before it has joined, so an upgrade gives it this long to report its fragments.
  minReadySeconds: 10
  selector:
    matchLabels:
      {{- include "planaria.selector" $daemon | nindent 6 }}
      planaria/zone: {{ quote $zone }}
  template:
    metadata:
      labels:
        {{- include "planaria.selector" $daemon | nindent 8 }}
        planaria/zone: {{ quote $zone }}
    spec:
      {{- include "planaria.pod" $daemon | nindent 6 }}
      containers:
        - {{- include "planaria.container" $daemon | nindent 10 }}
          ports:
            - { name: peers, containerPort: 7402 }
          # It listens once it has read the names of its fragments, and replayed its journal.
          startupProbe:
            tcpSocket: { port: peers }
            periodSeconds: 2
            failureThreshold: 1800
          livenessProbe:
            tcpSocket: { port: peers }
            periodSeconds: 30
            timeoutSeconds: 5
          readinessProbe:
            tcpSocket: { port: peers }
            timeoutSeconds: 5
      volumes:
        - {{- include "planaria.secrets" $daemon | nindent 10 }}
  volumeClaimTemplates:
    - {{- include "planaria.claim" $daemon | nindent 6 }}
{{- end }}
