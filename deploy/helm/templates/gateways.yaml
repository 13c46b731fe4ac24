{{- $daemon := dict "root" . "kind" "gateway" "maxUnavailable" 1 }}
{{- $host := .Values.listenHost }}
{{- $env := dict
  "PLANARIA_CONTROLLER" (print .Release.Name "-controller:7401")
  "PLANARIA_TOKEN_FILE" "/secrets/gateway"
  "PLANARIA_LISTEN" (print $host ":7402")
  "PLANARIA_HTTP" (print $host ":7400")
  "PLANARIA_S3" (print $host ":7410") -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "planaria.metadata" $daemon | nindent 2 }}
  annotations: {{ toJson .Values.gateway.service.annotations }}
spec:
  type: {{ .Values.gateway.service.type }}
  selector:
    {{- include "planaria.selector" $daemon | nindent 4 }}
  ports:
    - { name: http, port: 7400 }
    - { name: s3, port: 7410 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "planaria.metadata" $daemon | nindent 2 }}
spec:
  replicas: {{ int .Values.gateway.replicas }}
  selector:
    matchLabels:
      {{- include "planaria.selector" $daemon | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "planaria.selector" $daemon | nindent 8 }}
    spec:
      {{- include "planaria.pod" $daemon | nindent 6 }}
      containers:
        - {{- include "planaria.container" (merge (dict "env" $env) $daemon) | nindent 10 }}
          ports:
            - { name: http, containerPort: 7400 }
            - { name: peers, containerPort: 7402 }
            - { name: s3, containerPort: 7410 }
          livenessProbe:
            httpGet: { path: /healthz, port: http, scheme: {{ include "planaria.scheme" . }} }
            timeoutSeconds: 5
          # A failover is over before this fails, so the Service keeps its gateways meanwhile.
          readinessProbe:
            httpGet: { path: /readyz, port: http, scheme: {{ include "planaria.scheme" . }} }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 4
          # The Service goes on sending it new connections for a moment.
          lifecycle:
            preStop:
              sleep: { seconds: 5 }
      volumes:
        - { name: data, emptyDir: {} }
        - {{- include "planaria.secrets" $daemon | nindent 10 }}
---
{{ include "planaria.budget" $daemon }}
