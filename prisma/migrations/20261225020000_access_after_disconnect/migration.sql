-- The defaults come second, so that a row that is there already has no time rather than a wrong one.
ALTER TABLE user_keys ADD COLUMN created_at TIMESTAMPTZ(3);
ALTER TABLE user_keys ALTER COLUMN created_at SET DEFAULT now();
-- When the connection before this one ended. A user key or a session from before then does not reach this one.
ALTER TABLE connections ADD COLUMN not_before TIMESTAMPTZ(3);
-- A disconnect may have waited for a lock since its transaction began.
ALTER TABLE past_connections ALTER COLUMN ended_at SET DEFAULT clock_timestamp();
ALTER TABLE sessions ADD COLUMN created_at TIMESTAMPTZ(3);
ALTER TABLE sessions ALTER COLUMN created_at SET DEFAULT clock_timestamp();

-- A trigger, so that it holds whichever release stores the grant. It runs after the insert, which may have waited for
-- the disconnect to commit. A past connection is kept for over a day, which no user key outlives.
CREATE FUNCTION shut_out_earlier_access() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
  hash  BYTEA := sha256(convert_to(NEW.user_id, 'UTF8'));
  ended TIMESTAMPTZ := greatest(
    -- A connection with no workspace may be to any.
    (SELECT max(ended_at) FROM past_connections
     WHERE user_hash = hash AND provider = NEW.provider AND (workspace = NEW.workspace OR '' IN (workspace, NEW.workspace))),
    (SELECT at FROM erasures WHERE user_hash = hash));
BEGIN
  IF ended IS NOT NULL THEN
    UPDATE connections SET not_before = ended WHERE id = NEW.id;
  END IF;
  -- A session is made only while its connection exists, so these are of an earlier one.
  IF NEW.provider = 'osc' THEN
    -- The index on sessions has the default collation, and the comparison would otherwise take that of connections.
    DELETE FROM sessions WHERE user_id = NEW.user_id COLLATE "default" AND workspace = NEW.workspace;
  END IF;
  RETURN NULL;
END $$;
CREATE TRIGGER shut_out_earlier_access AFTER INSERT ON connections
  FOR EACH ROW EXECUTE FUNCTION shut_out_earlier_access();
