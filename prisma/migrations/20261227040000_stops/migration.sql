-- By a hash of the user, since a stop outlasts an erasure: a service could otherwise lift its own.
CREATE TABLE stops (
  user_hash  BYTEA NOT NULL,
  service    TEXT COLLATE "C" NOT NULL,
  -- A hash of who made it on the user's page.
  made_by    TEXT,
  created_at TIMESTAMPTZ(3) NOT NULL DEFAULT now(),
  PRIMARY KEY (user_hash, service)
);

-- For a session that began as a page link.
ALTER TABLE page_sessions
  ADD COLUMN linked_by TEXT,
  ADD COLUMN api_key_id UUID REFERENCES api_keys ON DELETE CASCADE,
  ADD COLUMN return_to TEXT;
CREATE INDEX page_sessions_api_key_id_idx ON page_sessions (api_key_id);
