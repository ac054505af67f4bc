# The broker's container, as docker-compose.yml and docker-compose.replicas.yml both run it.
services:
  broker:
    environment:
      PORT: ${PORT:-3000}
      INTERNAL_PORT: 3001
      DATABASE_URL: postgresql://broker@postgres:5432/broker
      DATABASE_PASSWORD_FILE: /secrets/database/password
      ENCRYPTION_KEYS_FILE: /secrets/broker/encryption-keys
      ADMIN_KEY_FILE: /secrets/broker/admin-key
      # Holds providers.yaml and broker.env, which may set anything and is read at every start.
      CONFIG_DIR: /mnt/broker-config
      # These come from .env or the shell. They are named one by one, and not through `env_file`, so that the
      # DATABASE_URL and the keys of a run without Docker stay out.
      PUBLIC_URL:
      ALLOWED_RETURN_ORIGINS:
      SIGN_IN_ENABLED:
      SESSION_HOURS:
      ACCOUNT_URL:
      OSC_CLIENT_ID:
      OSC_CLIENT_SECRET:
      CLIENT_ID:
      CLIENT_SECRET:
      OSC_ISSUER:
      OSC_PLATFORM_URL:
      ALLOW_HTTP_HOSTS:
      DATABASE_POOL_SIZE:
      PROVIDER_TIMEOUT_MS:
      REFRESH_CONCURRENCY:
      REFRESH_RATE_LIMIT:
      PROXY_MAX_CALLS:
      PROXY_MAX_CALLS_PER_HOST:
      PROXY_MAX_UPLOAD_MIB:
      PROXY_HEADERS_TIMEOUT_MS:
      PROXY_IDLE_TIMEOUT_MS:
      PROXY_STOP_GRACE_MS:
      # Other containers reach this port. Never publish it: keys cross it in clear.
      FORWARD_PROXY_PORT:
      FORWARD_PROXY_URL:
      FORWARD_PROXY_TUNNEL_HOSTS:
      AUDIT_RETENTION_DAYS:
      IDLE_DISCONNECT_DAYS:
      PUBLIC_RATE_LIMIT:
      KEEP_ALIVE_SECONDS:
      TRUST_PROXY:
      HTTP_PROXY:
      HTTPS_PROXY:
      NO_PROXY:
      PROVIDERS:
      BROWSER_PROXY_ORIGINS:
      BROWSER_PROXY_RULES:
      BROWSER_PROXY_RATE_LIMIT:
      BRAND_NAME:
      BRAND_COLOR:
      BRAND_LOGO:
      LOG_LEVEL:
    volumes:
      - broker-secrets:/secrets/broker:ro
      - database-password:/secrets/database:ro
      - ../../config:/mnt/broker-config:ro,z
    networks: [default, database, confined]
    # A stopping broker finishes its requests, then takes up to 55 s to save the refreshes in flight.
    stop_grace_period: 180s
    restart: unless-stopped
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
