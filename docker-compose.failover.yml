# PostgreSQL, two controllers, two gateways, and 6 nodes in each of three zones.
# docs/reference/containers.md says how to use them.

x-contained: &contained
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "2" }
  # A container that is killed with `docker kill` stays dead.
  restart: unless-stopped

x-planaria: &planaria
  <<: *contained
  image: ${PLANARIA_IMAGE:-planaria:local}
  # The image is built here. Compose v2 would otherwise first ask a registry for one of that name.
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  # Only containers' names resolve, so that a dead one's name cannot lead to some other machine.
  dns: [127.0.0.1]

x-controller: &controller
  <<: *planaria
  command: controller
  healthcheck:
    test: [CMD, planaria, health]
    interval: 5s

x-controller-settings: &controller-settings
  PLANARIA_DATA: /data
  PLANARIA_CATALOG: postgres://postgres@%2Fpostgresql/postgres
  PLANARIA_COPY_JOIN_TOKEN: /join/token
  PLANARIA_COPY_GATEWAY_TOKEN: /gateway/token
  PLANARIA_HTTP: 0.0.0.0:7400
  PLANARIA_S3: 0.0.0.0:7410
  # These come from the shell or from .env, if they are set there.
  PLANARIA_LEASE:
  PLANARIA_S3_REGION:
  PLANARIA_S3_DOMAIN:
  PLANARIA_SCHEME:
  PLANARIA_N:
  PLANARIA_K:
  PLANARIA_D:
  PLANARIA_TAU:
  PLANARIA_GROUP:
  PLANARIA_LAMBDA:
  PLANARIA_MU:
  PLANARIA_RHO:
  PLANARIA_TIMING:
  PLANARIA_MIN_MTTDL:
  PLANARIA_LINK:
  PLANARIA_MIN_STORE_MTTDL:
  PLANARIA_PLACEMENT:
  PLANARIA_REBALANCE:
  PLANARIA_MIN_FRAGMENTS:
  PLANARIA_MAX_TOMBSTONES:
  PLANARIA_PACK_AFTER:
  PLANARIA_GRACE:
  PLANARIA_QUARANTINE:
  PLANARIA_UPLOAD_EXPIRY:
  PLANARIA_ENCRYPTION_KEY:
  PLANARIA_HEARTBEAT_TIMEOUT:
  PLANARIA_MAX_REPAIRS:
  PLANARIA_MAX_REPAIRS_PER_NODE:
  PLANARIA_LOG:

x-gateway: &gateway
  <<: *planaria
  command: gateway
  # It keeps nothing that must outlast it.
  tmpfs: ["/data:uid=7400,gid=7400"]
  volumes: ["gateway-token:/gateway:ro"]
  healthcheck:
    test: [CMD, planaria, health]
    interval: 5s

x-gateway-settings: &gateway-settings
  PLANARIA_DATA: /data
  PLANARIA_TOKEN_FILE: /gateway/token
  PLANARIA_CONTROLLER: controller-1.fragments:7401,controller-2.fragments:7401
  PLANARIA_HTTP: 0.0.0.0:7400
  PLANARIA_S3: 0.0.0.0:7410
  PLANARIA_S3_REGION:
  PLANARIA_S3_DOMAIN:
  PLANARIA_ENCRYPTION_KEY:
  PLANARIA_LOG:

x-node: &node
  <<: *planaria
  command: node
  deploy:
    # Set this in .env. The next `up` undoes a --scale, and so removes many nodes at once.
    replicas: ${PLANARIA_NODES_PER_ZONE:-6}
  networks: [fragments]
  healthcheck:
    test: [CMD, planaria, health]
    interval: 30s

x-node-settings: &node-settings
  # Replicas cannot have a named volume each, so each takes a numbered folder in its zone's.
  PLANARIA_DATA: /data
  PLANARIA_SHARE_DATA: "true"
  PLANARIA_TOKEN_FILE: /join/token
  PLANARIA_CONTROLLER: controller-1.fragments:7401,controller-2.fragments:7401
  PLANARIA_LISTEN: 0.0.0.0:7402
  PLANARIA_ADOPT:
  PLANARIA_CAPACITY:
  PLANARIA_LINK:
  PLANARIA_SCRUB_INTERVAL:
  PLANARIA_LOG:

# No service depends on another. Nodes would then be stopped ahead of the controllers, which would
# take that for departures; and each daemon waits by itself for what it needs.
services:
  # It needs no password because it has no network: only the controllers have its socket.
  postgres:
    <<: *contained
    image: ${POSTGRES_IMAGE:-postgres:17-bookworm}
    network_mode: none
    # On SIGTERM it would wait for the controllers to disconnect.
    stop_signal: SIGINT
    environment:
      POSTGRES_HOST_AUTH_METHOD: trust
      PGDATA: /var/lib/postgresql/data
    volumes: ["catalog:/var/lib/postgresql/data", "socket:/var/run/postgresql"]
    healthcheck:
      test: [CMD, pg_isready, --username, postgres]
      interval: 5s

  controller-1:
    <<: *controller
    build:
      context: .
      args: [RUST_IMAGE, BASE_IMAGE]
    environment:
      <<: *controller-settings
      PLANARIA_LISTEN: controller-1.fragments:7401
      PLANARIA_ADVERTISE_HOST: controller-1
    ports:
      - 127.0.0.1:${PLANARIA_PORT-7400}:7400
      - 127.0.0.1:${PLANARIA_S3_PORT-7410}:7410
    networks:
      clients:
      fragments:
        aliases: [controller-1.fragments]
    volumes:
      ["controller-1:/data", "join-token:/join", "gateway-token:/gateway", "socket:/postgresql:ro"]

  controller-2:
    <<: *controller
    environment:
      <<: *controller-settings
      PLANARIA_LISTEN: controller-2.fragments:7401
      PLANARIA_ADVERTISE_HOST: controller-2
    ports:
      - 127.0.0.1:${PLANARIA_PORT_2-7500}:7400
      - 127.0.0.1:${PLANARIA_S3_PORT_2-7510}:7410
    networks:
      clients:
      fragments:
        aliases: [controller-2.fragments]
    volumes:
      ["controller-2:/data", "join-token:/join", "gateway-token:/gateway", "socket:/postgresql:ro"]

  gateway-1:
    <<: *gateway
    environment: { <<: *gateway-settings, PLANARIA_LISTEN: "gateway-1.fragments:7402" }
    ports:
      - 127.0.0.1:${PLANARIA_GATEWAY_PORT-7420}:7400
      - 127.0.0.1:${PLANARIA_GATEWAY_S3_PORT-7430}:7410
    networks:
      clients:
      fragments:
        aliases: [gateway-1.fragments]

  gateway-2:
    <<: *gateway
    environment: { <<: *gateway-settings, PLANARIA_LISTEN: "gateway-2.fragments:7402" }
    ports:
      - 127.0.0.1:${PLANARIA_GATEWAY_PORT_2-7520}:7400
      - 127.0.0.1:${PLANARIA_GATEWAY_S3_PORT_2-7530}:7410
    networks:
      clients:
      fragments:
        aliases: [gateway-2.fragments]

  zone-a:
    <<: *node
    environment: { <<: *node-settings, PLANARIA_ZONE: a }
    volumes: ["zone-a:/data", "join-token:/join:ro"]

  zone-b:
    <<: *node
    environment: { <<: *node-settings, PLANARIA_ZONE: b }
    volumes: ["zone-b:/data", "join-token:/join:ro"]

  zone-c:
    <<: *node
    environment: { <<: *node-settings, PLANARIA_ZONE: c }
    volumes: ["zone-c:/data", "join-token:/join:ro"]

networks:
  clients:
  fragments:
    internal: true

# None has a name from docker-compose.yml, whose cluster may be kept under the same project.
volumes:
  catalog:
  socket:
  join-token:
  gateway-token:
  controller-1:
  controller-2:
  zone-a:
  zone-b:
  zone-c:
