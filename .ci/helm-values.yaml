# These turn on all that the chart's defaults leave off.
imagePullSecrets: [{ name: registry }]
postgresql: { caSecret: database-authority }
tlsSecret: certificate
encryptionSecret: encryption
listenHost: "[::]"
env: { PLANARIA_S3_REGION: home }
controller:
  env: { PLANARIA_REBALANCE: "off", PLANARIA_MAX_TOMBSTONES: 2000000 }
  volume: { storageClass: small }
  nodeSelector: { pool: services }
gateway:
  service: { type: LoadBalancer, annotations: { example.com/internal: "true" } }
node:
  zones: [Rack_1, "2"]
  zoneLabel: ""
  volume: { storageClass: large }
  tolerations: [{ key: storage, operator: Exists }]
