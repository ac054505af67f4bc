CREATE TABLE approvals (
  id            UUID PRIMARY KEY,
  -- A keyed hash of all that makes two calls identical.
  fingerprint   TEXT COLLATE "C" NOT NULL,
  -- A connection that is made after a disconnect has another id, so no approval comes back with it.
  connection_id UUID NOT NULL REFERENCES connections ON DELETE CASCADE,
  user_id       TEXT COLLATE "C" NOT NULL,
  provider      TEXT NOT NULL,
  workspace     TEXT NOT NULL,
  service       TEXT COLLATE "C" NOT NULL,
  -- The row counts only while these are live. They are no foreign keys, whose locks could deadlock with an erasure.
  api_key_id    UUID,
  entry_digest  TEXT,
  job_key_hash  TEXT,
  job_id        TEXT,
  status        TEXT NOT NULL DEFAULT 'pending' CHECK (status IN ('pending', 'approved', 'denied', 'used')),
  decided_by    TEXT,
  -- Both are sealed JSON. They are apart so that a list need not read the bodies.
  summary       BYTEA NOT NULL,
  request       BYTEA NOT NULL,
  created_at    TIMESTAMPTZ(3) NOT NULL DEFAULT clock_timestamp(),
  expires_at    TIMESTAMPTZ(3) NOT NULL
);
CREATE INDEX approvals_fingerprint_idx ON approvals (fingerprint);
CREATE INDEX approvals_connection_id_idx ON approvals (connection_id);
CREATE INDEX approvals_user_id_service_idx ON approvals (user_id, service);
CREATE INDEX approvals_expires_at_idx ON approvals (expires_at);

-- Deleted and not merely hidden, since a stop can be lifted.
CREATE FUNCTION end_approvals_of_service() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
  DELETE FROM approvals WHERE service = NEW.service AND sha256(convert_to(user_id, 'UTF8')) = NEW.user_hash;
  RETURN NULL;
END $$;
CREATE TRIGGER end_approvals_of_service AFTER INSERT ON stops FOR EACH ROW EXECUTE FUNCTION end_approvals_of_service();
