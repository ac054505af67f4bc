# Postgres and the broker. Nothing needs editing; settings go in an optional .env. See docs/operating/deploying.md.
x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']

services:
  broker:
    # Its settings and secrets are in this file, and its health check is in the Dockerfile.
    extends: { file: deploy/compose/broker.yml, service: broker }
    build: .
    ports:
      - '${PUBLISH_ADDRESS:-0.0.0.0}:${PORT:-3000}:${PORT:-3000}'
      - '127.0.0.1:${INTERNAL_PORT:-3001}:3001'
    depends_on:
      secrets: { condition: service_completed_successfully }
      postgres: { condition: service_healthy }

  postgres:
    <<: *confined
    image: postgres:18-alpine
    user: postgres
    environment:
      POSTGRES_USER: broker
      POSTGRES_DB: broker
      POSTGRES_PASSWORD_FILE: /secrets/database/password
    volumes:
      # From version 18 on the image keeps its data in 18/docker under this path, and no longer in data/.
      - database:/var/lib/postgresql
      - database-password:/secrets/database:ro
    tmpfs: [/tmp, '/var/run/postgresql:mode=1777']
    shm_size: 256mb
    networks: [database]
    healthcheck:
      # Over TCP, because the server that sets up a new database answers on the socket and then stops.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=broker]
      interval: 3s
      timeout: 3s
      retries: 10
      start_period: 60s
    stop_grace_period: 60s
    restart: unless-stopped
    depends_on:
      secrets: { condition: service_completed_successfully }

  secrets:
    <<: *confined
    build: .
    command: [node, deploy/compose/generate-secrets.js]
    volumes:
      - broker-secrets:/secrets/broker
      - database-password:/secrets/database
    network_mode: none
    healthcheck: { disable: true }

networks:
  database: { internal: true }
  # For containers whose only way out is the broker. See docs/guides/any-program.md.
  confined: { internal: true }

volumes:
  database:
  database-password:
  broker-secrets:
