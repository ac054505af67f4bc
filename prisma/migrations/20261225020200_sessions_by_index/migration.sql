-- The index on sessions has the default collation, and a comparison would otherwise take that of connections.
CREATE OR REPLACE FUNCTION shut_out_earlier_access() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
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
    DELETE FROM sessions WHERE user_id = NEW.user_id COLLATE "default" AND workspace = NEW.workspace;
  END IF;
  RETURN NULL;
END $$;
