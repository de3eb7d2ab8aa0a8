# In this directory:
#   ./make-secrets
#   docker compose up -d
#   docker compose exec outis outis status
#   docker compose up -d --no-recreate --scale outis=5

services:
  outis:
    image: ${OUTIS_IMAGE:-outis:0.1.0}
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    deploy:
      replicas: 3
    environment:
      OUTIS_LISTEN: 0.0.0.0:7400
      OUTIS_MESH_LISTEN: 0.0.0.0:7401
      OUTIS_ADMIN_LISTEN: 0.0.0.0:7402
      OUTIS_PEERS: outis:7401
      # Set this in your shell to start a new cluster with fewer than 3 replicas, or more than 5.
      OUTIS_EXPECT: ${OUTIS_EXPECT:-3}
      OUTIS_DATA_DIR: /var/lib/outis/data
      OUTIS_MESH_SECRET_FILE: /run/secrets/mesh
      OUTIS_READ_TOKEN_FILE: /run/secrets/read
      OUTIS_WRITE_TOKEN_FILE: /run/secrets/write
      OUTIS_ADMIN_TOKEN_FILE: /run/secrets/admin
      # For the health check and `docker compose exec`.
      OUTIS_TOKEN_FILE: /run/secrets/admin
    secrets: [mesh, read, write, admin]
    # Replicas cannot share a host port, so each gets a free one: `docker compose port outis 7400`.
    ports: ["127.0.0.1::7400"]
    # Nor can they share a named volume. This one outlives `stop` and `restart`, but not `down`.
    volumes: [/var/lib/outis]
    healthcheck:
      test: [CMD, outis, status]
      interval: 5s
      start_period: 1m
    # Longer than --leave-timeout.
    stop_grace_period: 30s
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

secrets:
  mesh: {file: ./secrets/mesh}
  read: {file: ./secrets/read}
  write: {file: ./secrets/write}
  admin: {file: ./secrets/admin}
