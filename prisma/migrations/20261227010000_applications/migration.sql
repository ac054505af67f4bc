-- No table gains a column for a user's application: it is part of the stored id, as U+001F, its name, U+001F and the
-- id that it gave. No release accepts a control character in an id, so none can be asked for such a user.
CREATE TABLE apps (
  name         TEXT COLLATE "C" PRIMARY KEY,
  display_name TEXT,
  account_url  TEXT,
  created_at   TIMESTAMPTZ(3) NOT NULL DEFAULT now(),
  -- The row stays, so that the name is never used again.
  deleted_at   TIMESTAMPTZ(3)
);

CREATE TABLE app_origins (
  origin TEXT PRIMARY KEY,
  app    TEXT COLLATE "C" NOT NULL REFERENCES apps
);
CREATE INDEX app_origins_app_idx ON app_origins (app);

CREATE TABLE page_sessions (
  id_hash    TEXT PRIMARY KEY,
  user_id    TEXT NOT NULL,
  created_at TIMESTAMPTZ(3) NOT NULL DEFAULT clock_timestamp(),
  expires_at TIMESTAMPTZ(3) NOT NULL
);
CREATE INDEX page_sessions_user_id_idx ON page_sessions (user_id);
CREATE INDEX page_sessions_expires_at_idx ON page_sessions (expires_at);

ALTER TABLE revoked_keys ADD COLUMN app TEXT;
CREATE OR REPLACE FUNCTION end_key() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
  INSERT INTO revoked_keys (key_hash, id, name, app) VALUES (OLD.key_hash, OLD.id, OLD.name, OLD.further_limits->>'app')
  ON CONFLICT DO NOTHING;
  DELETE FROM connect_links WHERE api_key_id = OLD.id::text;
  UPDATE device_flows SET status = 'failed', error = 'key_revoked', poll_at = NULL, device_code = NULL
  WHERE api_key_id = OLD.id::text AND status = 'pending';
  RETURN NULL;
END $$;

-- A trigger, since a replica of an earlier release may refresh any grant, and queues its events for every webhook.
ALTER TABLE webhooks ADD COLUMN app TEXT;
CREATE FUNCTION keep_to_application() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
  parts TEXT[] := regexp_match(NEW.data->>'userId', '^\x1f([^\x1f]+)\x1f(.*)$');
BEGIN
  IF parts[1] IS DISTINCT FROM (SELECT app FROM webhooks WHERE id = NEW.webhook_id) THEN
    RETURN NULL;
  END IF;
  IF parts IS NOT NULL THEN
    NEW.data := jsonb_set(NEW.data, '{userId}', to_jsonb(parts[2]));
  END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER keep_to_application BEFORE INSERT ON webhook_deliveries
  FOR EACH ROW WHEN (NEW.data->>'userId' IS NOT NULL) EXECUTE FUNCTION keep_to_application();
