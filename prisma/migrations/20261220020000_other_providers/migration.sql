CREATE TABLE device_flows (
  id               UUID PRIMARY KEY,
  user_id          TEXT NOT NULL,
  provider         TEXT NOT NULL,
  client_id        TEXT NOT NULL,
  scopes           TEXT[] NOT NULL,
  api_key_id       TEXT NOT NULL,
  api_key_name     TEXT NOT NULL,
  device_code      BYTEA,
  status           TEXT NOT NULL DEFAULT 'pending',
  error            TEXT,
  interval_seconds INTEGER NOT NULL,
  poll_at          TIMESTAMPTZ(3),
  expires_at       TIMESTAMPTZ(3) NOT NULL
);
CREATE INDEX device_flows_provider_poll_at_idx ON device_flows (provider, poll_at);
CREATE INDEX device_flows_expires_at_idx ON device_flows (expires_at);

CREATE TABLE issuer_pins (
  resource TEXT PRIMARY KEY,
  issuer   TEXT NOT NULL
);
