{{- $daemon := dict "root" . "kind" "controller" "maxUnavailable" 1 }}
{{- $host := .Values.listenHost }}
{{- $env := dict
  "PLANARIA_LISTEN" (print $host ":7401")
  "PLANARIA_HTTP" (print $host ":7400") }}
{{- if .Values.postgresql.caSecret }}
{{- $_ := set $env "PGSSLROOTCERT" "/secrets/ca.crt" }}
{{- end -}}
# Its name has the address of every controller, and only the active one accepts nodes and gateways.
apiVersion: v1
kind: Service
metadata:
  {{- include "planaria.metadata" $daemon | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "planaria.selector" $daemon | nindent 4 }}
  ports:
    - { name: http, port: 7400 }
    - { name: peers, port: 7401 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "planaria.metadata" $daemon | nindent 2 }}
spec:
  serviceName: {{ .Release.Name }}-controller
  replicas: {{ int .Values.controller.replicas }}
  podManagementPolicy: Parallel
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
            - name: PLANARIA_CATALOG
              valueFrom:
                secretKeyRef:
                  name: {{ quote .Values.postgresql.secret }}
                  key: {{ quote .Values.postgresql.key }}
            # A database outside the cluster would see the address of the machine.
            - name: PLANARIA_ADVERTISE_HOST
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
          ports:
            - { name: http, containerPort: 7400 }
            - { name: peers, containerPort: 7401 }
          # It listens once it has reached PostgreSQL.
          startupProbe:
            tcpSocket: { port: http }
            periodSeconds: 2
            failureThreshold: 300
          # /healthz fails while PostgreSQL is down, which a restart would not mend.
          livenessProbe:
            tcpSocket: { port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /healthz, port: http, scheme: {{ include "planaria.scheme" . }} }
            periodSeconds: 5
            timeoutSeconds: 5
      volumes:
        - {{- include "planaria.secrets" $daemon | nindent 10 }}
  volumeClaimTemplates:
    - {{- include "planaria.claim" $daemon | nindent 6 }}
---
{{ include "planaria.budget" $daemon }}
