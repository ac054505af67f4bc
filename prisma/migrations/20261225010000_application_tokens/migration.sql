CREATE TABLE application_tokens (
  token_id TEXT PRIMARY KEY,
  provider TEXT NOT NULL,
  expires_at TIMESTAMPTZ(3) NOT NULL
);
CREATE INDEX application_tokens_expires_at_idx ON application_tokens (expires_at);

CREATE TABLE application_scopes (
  client TEXT PRIMARY KEY,
  scopes TEXT NOT NULL,
  generation UUID NOT NULL,
  used_at TIMESTAMPTZ(3) NOT NULL DEFAULT now()
);
