# Several brokers behind HAProxy, on the same two ports:
#   docker compose -f docker-compose.yml -f docker-compose.replicas.yml up -d
services:
  # An override cannot take ports away in every version of Compose, so the single broker steps aside instead.
  broker:
    deploy: { replicas: 0 }

  replica:
    extends: { file: deploy/compose/broker.yml, service: broker }
    build: .
    deploy:
      replicas: ${REPLICAS:-2}
    environment:
      # HAProxy is one hop. Make it 2 when a proxy that ends TLS stands in front of it.
      TRUST_PROXY: ${TRUST_PROXY:-1}
    depends_on:
      secrets: { condition: service_completed_successfully }
      postgres: { condition: service_healthy }

  proxy:
    image: haproxy:3.2-alpine
    environment:
      BROKER_PORT: ${PORT:-3000}
    volumes:
      - ./deploy/compose/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    ports:
      - '${PUBLISH_ADDRESS:-0.0.0.0}:${PORT:-3000}:8080'
      - '127.0.0.1:${INTERNAL_PORT:-3001}:8081'
    healthcheck:
      test: [CMD, wget, -q, -Y, 'off', -O, /dev/null, 'http://127.0.0.1:8081/readyz']
      interval: 10s
      timeout: 5s
      start_period: 30s
    stop_grace_period: 60s
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    depends_on:
      replica: { condition: service_healthy }
