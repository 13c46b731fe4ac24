# A controller and 16 nodes. docs/reference/containers.md says how to use them.

x-planaria: &planaria
  image: ${PLANARIA_IMAGE:-planaria:local}
  # The image is built here. Compose v2 would otherwise first ask a registry for one of that name.
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "2" }

# No service depends on another. Nodes would then be stopped ahead of the controller, which would
# take that for departures; and they wait for it by themselves.
services:
  controller:
    <<: *planaria
    build:
      context: .
      args: [RUST_IMAGE, BASE_IMAGE]
    command: controller
    environment:
      PLANARIA_DATA: /data
      PLANARIA_COPY_JOIN_TOKEN: /join/token
      PLANARIA_LISTEN: controller.fragments:7401
      PLANARIA_HTTP: 0.0.0.0:7400
      PLANARIA_S3: 0.0.0.0:7410
      PLANARIA_PRINT_S3_KEY: http://127.0.0.1:${PLANARIA_S3_PORT:-7410}
      # The nodes share a disk, so moving fragments between them would gain nothing.
      PLANARIA_REBALANCE: ${PLANARIA_REBALANCE:-off}
      # An experiment on this cluster follows each of its objects, so none may be merged.
      PLANARIA_PACK_AFTER: ${PLANARIA_PACK_AFTER:-off}
      # These come from the shell or from .env, if they are set there.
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
      PLANARIA_MIN_FRAGMENTS:
      PLANARIA_MAX_TOMBSTONES:
      PLANARIA_GRACE:
      PLANARIA_QUARANTINE:
      PLANARIA_UPLOAD_EXPIRY:
      PLANARIA_ENCRYPTION_KEY:
      PLANARIA_HEARTBEAT_TIMEOUT:
      PLANARIA_MAX_REPAIRS:
      PLANARIA_MAX_REPAIRS_PER_NODE:
      PLANARIA_LOG:
    labels: { planaria.role: controller }
    ports:
      - 127.0.0.1:${PLANARIA_PORT-7400}:7400
      - 127.0.0.1:${PLANARIA_S3_PORT-7410}:7410
    networks:
      clients:
      fragments:
        aliases: [controller.fragments]
    volumes: ["controller:/data", "join:/join"]
    healthcheck:
      test: [CMD, planaria, health]
      interval: 5s
    restart: unless-stopped

  node:
    <<: *planaria
    command: node
    deploy:
      # Set this in .env. The next `up` undoes a --scale, and so removes many nodes at once.
      replicas: ${PLANARIA_NODES:-16}
    environment:
      # Replicas cannot have a named volume each, so each takes a numbered folder in this one.
      PLANARIA_DATA: /data
      PLANARIA_SHARE_DATA: "true"
      PLANARIA_TOKEN_FILE: /join/token
      PLANARIA_CONTROLLER: controller.fragments:7401
      PLANARIA_LISTEN: 0.0.0.0:7402
      # Each container has an address of its own, and would otherwise count as a zone.
      PLANARIA_ZONE: local
      PLANARIA_ADOPT:
      PLANARIA_CAPACITY:
      PLANARIA_LINK:
      PLANARIA_SCRUB_INTERVAL:
      PLANARIA_LOG:
    labels: { planaria.role: node }
    networks: [fragments]
    volumes: ["nodes:/data", "join:/join:ro"]
    healthcheck:
      test: [CMD, planaria, health]
      interval: 30s
    # A container that is killed with `docker kill` stays dead.
    restart: unless-stopped

  # docker compose run --rm churn [the flags of `planaria experiment`]
  churn:
    <<: *planaria
    profiles: [churn]
    entrypoint: [planaria, experiment, --backend, docker]
    # The socket belongs to root, and whoever has it is as good as root anyway.
    user: "0"
    networks: [clients]
    volumes: ["${DOCKER_SOCKET:-/var/run/docker.sock}:/var/run/docker.sock"]

networks:
  clients:
  fragments:
    internal: true

volumes:
  controller:
  join:
  nodes:
