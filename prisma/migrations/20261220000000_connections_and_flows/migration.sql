-- Identifiers use the "C" collation: they are compared exactly, and their indexes survive a libc upgrade.
-- The free space lets a lease be stamped without touching an index.
CREATE TABLE connections (
  id                UUID PRIMARY KEY DEFAULT gen_random_uuid(),
  user_id           TEXT COLLATE "C" NOT NULL,
  provider          TEXT COLLATE "C" NOT NULL,
  workspace         TEXT COLLATE "C" NOT NULL,
  status            TEXT NOT NULL DEFAULT 'active' CHECK (status IN ('active', 'suspended', 'needs_reconnect')),
  version           INTEGER NOT NULL DEFAULT 1,
  token_id          TEXT COLLATE "C" NOT NULL,
  expires_at        TIMESTAMPTZ(3),
  lifetime_seconds  INTEGER,
  scopes            TEXT[] NOT NULL DEFAULT '{}',
  access_token      BYTEA NOT NULL,
  refresh_token     BYTEA,
  client_id         TEXT,
  import_hash       TEXT,
  metadata          JSONB NOT NULL DEFAULT '{}',
  refresh_at        TIMESTAMPTZ(3),
  failures          INTEGER NOT NULL DEFAULT 0,
  last_error        TEXT,
  last_error_detail TEXT,
  last_error_at     TIMESTAMPTZ(3),
  doubt             TEXT,
  lease_id          UUID,
  lease_until       TIMESTAMPTZ(3),
  forced_until      TIMESTAMPTZ(3),
  refreshed_at      TIMESTAMPTZ(3) NOT NULL DEFAULT now(),
  granted_at        TIMESTAMPTZ(3) NOT NULL DEFAULT now(),
  created_at        TIMESTAMPTZ(3) NOT NULL DEFAULT now()
) WITH (fillfactor = 85, autovacuum_vacuum_scale_factor = 0.05);
CREATE UNIQUE INDEX connections_identity ON connections (user_id, provider, workspace);
CREATE INDEX connections_due ON connections (provider, refresh_at) WHERE failures = 0;
CREATE INDEX connections_due_again ON connections (provider, refresh_at) WHERE failures > 0;
CREATE INDEX connections_by_provider ON connections (provider, user_id, workspace);
CREATE INDEX connections_troubled ON connections (status, user_id, provider, workspace)
  WHERE status <> 'active' OR failures > 0;

CREATE TABLE oauth_clients (
  id           UUID PRIMARY KEY,
  provider     TEXT NOT NULL,
  registrar    TEXT NOT NULL,
  redirect_uri TEXT NOT NULL,
  client_id    TEXT NOT NULL,
  secret       BYTEA,
  auth_method  TEXT NOT NULL,
  renew_at     TIMESTAMPTZ(3),
  created_at   TIMESTAMPTZ(3) NOT NULL DEFAULT now()
);
CREATE INDEX oauth_clients_by_client_id ON oauth_clients (provider, client_id);

CREATE TABLE api_keys (
  id           UUID PRIMARY KEY,
  name         TEXT NOT NULL,
  key_hash     TEXT NOT NULL,
  scopes       TEXT[] NOT NULL,
  providers    TEXT[] NOT NULL,
  osc_services TEXT[] NOT NULL,
  expires_at   TIMESTAMPTZ(3),
  created_at   TIMESTAMPTZ(3) NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX api_keys_key_hash_key ON api_keys (key_hash);

CREATE TABLE connect_links (
  id_hash      TEXT PRIMARY KEY,
  user_id      TEXT NOT NULL,
  provider     TEXT NOT NULL,
  return_to    TEXT,
  scopes       TEXT[] NOT NULL,
  requested_by TEXT NOT NULL,
  completed    BOOLEAN NOT NULL DEFAULT false,
  expires_at   TIMESTAMPTZ(3) NOT NULL
);
CREATE INDEX connect_links_expires_at_idx ON connect_links (expires_at);

CREATE TABLE flows (
  id           UUID PRIMARY KEY,
  state_hash   TEXT NOT NULL,
  browser_hash TEXT NOT NULL,
  provider     TEXT NOT NULL,
  client_id    TEXT NOT NULL,
  scopes       TEXT[] NOT NULL,
  return_to    TEXT,
  nonce_hash   TEXT,
  link_hash    TEXT REFERENCES connect_links (id_hash) ON DELETE CASCADE ON UPDATE CASCADE,
  stage        TEXT NOT NULL DEFAULT 'started',
  secrets      BYTEA NOT NULL,
  ticket_hash  TEXT,
  user_id      TEXT,
  workspace    TEXT,
  expires_at   TIMESTAMPTZ(3) NOT NULL
);
CREATE UNIQUE INDEX flows_state_hash_key ON flows (state_hash);
CREATE UNIQUE INDEX flows_ticket_hash_key ON flows (ticket_hash);
CREATE INDEX flows_link_hash_idx ON flows (link_hash);
CREATE INDEX flows_expires_at_idx ON flows (expires_at);

CREATE TABLE sessions (
  id_hash    TEXT PRIMARY KEY,
  user_id    TEXT NOT NULL,
  workspace  TEXT NOT NULL,
  expires_at TIMESTAMPTZ(3) NOT NULL
);
CREATE INDEX sessions_user_id_idx ON sessions (user_id);
CREATE INDEX sessions_expires_at_idx ON sessions (expires_at);

CREATE TABLE locks (
  name       TEXT PRIMARY KEY,
  owner      UUID NOT NULL,
  expires_at TIMESTAMPTZ(3) NOT NULL
);

CREATE TABLE encryption_keys (
  id         TEXT PRIMARY KEY,
  created_at TIMESTAMPTZ(3) NOT NULL DEFAULT now()
);

CREATE TABLE replicas (
  id             UUID PRIMARY KEY,
  sealing_key_id TEXT NOT NULL,
  version        TEXT NOT NULL,
  seen_at        TIMESTAMPTZ(3) NOT NULL
);
