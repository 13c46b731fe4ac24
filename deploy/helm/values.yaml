# docs/reference/kubernetes.md says how to install this chart.

# Build it from the Dockerfile, and push it where your cluster can pull it.
image: planaria:local
imagePullSecrets: []

postgresql:
  # The Secret, and the key in it, that has the URL of an empty database, password included.
  secret: planaria-postgresql
  key: uri
  # A Secret whose ca.crt the server's certificate is checked against. Without one it is not checked.
  caSecret: ""

# A Secret of type kubernetes.io/tls. Gateways and controllers then serve only HTTPS.
tlsSecret: ""
# A Secret whose `key` is a file from `planaria keygen`. New objects are then encrypted.
encryptionSecret: ""

# Where the daemons listen. Give "[::]" on a cluster with IPv6.
listenHost: 0.0.0.0

# Each flag of a daemon has a variable, such as PLANARIA_S3_REGION. These go to all daemons, and each
# kind has its own `env` below.
env: {}

controller:
  replicas: 2
  env:
    # A pod that is rescheduled within this time causes no repair.
    PLANARIA_GRACE: 5min
  # It keeps a copy of the cluster's key, with which a lost database can be rebuilt from the nodes.
  volume: { size: 1Gi, storageClass: "" }
  # A controller needs about 1.3 kB of memory for each object.
  resources:
    requests: { cpu: 100m, memory: 256Mi }
  nodeSelector: {}
  tolerations: []

gateway:
  replicas: 2
  env: {}
  # It has /v1 on port 7400, and S3 on 7410.
  service: { type: ClusterIP, annotations: {} }
  resources:
    requests: { cpu: 250m, memory: 256Mi }
  nodeSelector: {}
  tolerations: []

node:
  # Each zone gets a StatefulSet, which runs on the machines whose zoneLabel has that value. With an
  # empty zoneLabel the pods run anywhere, and the zones protect against nothing.
  zones: [a, b, c]
  zoneLabel: topology.kubernetes.io/zone
  replicasPerZone: 6
  # How many nodes may be evicted at once, in all zones together.
  maxUnavailable: 1
  env: {}
  volume: { size: 100Gi, storageClass: "" }
  resources:
    requests: { cpu: 50m, memory: 64Mi }
  nodeSelector: {}
  tolerations: []
