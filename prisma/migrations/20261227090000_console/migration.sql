-- What a delivery that was given up would have said, so that it can be sent again. A table of its own, because an
-- erasure needs an index, and building one on webhook_deliveries would hold up every change to a connection.
CREATE TABLE failed_deliveries (
  id        UUID PRIMARY KEY REFERENCES webhook_deliveries (id) ON DELETE CASCADE ON UPDATE CASCADE,
  user_hash BYTEA,
  data      JSONB NOT NULL
);
CREATE INDEX failed_deliveries_user_hash_idx ON failed_deliveries (user_hash);

ALTER TABLE webhook_deliveries ADD COLUMN erased BOOLEAN NOT NULL DEFAULT false;

-- A delivery holds the id as its application knows it.
CREATE FUNCTION user_hash_in(data JSONB, app TEXT) RETURNS BYTEA LANGUAGE sql STABLE AS $$
  SELECT sha256(convert_to(coalesce(chr(31) || app || chr(31), '') || (data->>'userId'), 'UTF8'))
$$;

-- What is pending still goes out, but nothing of it is kept. A trigger, so that it holds for a replica of an earlier
-- release. At the commit, so that it finds the erasure's own events.
CREATE FUNCTION erase_failed_deliveries() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
  UPDATE webhook_deliveries d SET erased = true FROM webhooks w
  WHERE w.id = d.webhook_id AND d.status = 'pending' AND user_hash_in(d.data, w.app) = NEW.user_hash;
  UPDATE webhook_deliveries SET erased = true
  WHERE id = ANY(ARRAY(SELECT id FROM failed_deliveries WHERE user_hash = NEW.user_hash));
  DELETE FROM failed_deliveries WHERE user_hash = NEW.user_hash;
  RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER erase_failed_deliveries AFTER INSERT OR UPDATE ON erasures DEFERRABLE INITIALLY DEFERRED
  FOR EACH ROW EXECUTE FUNCTION erase_failed_deliveries();

ALTER TABLE revoked_keys ADD COLUMN last_listed JSONB;

CREATE TABLE call_counts (
  minute  TIMESTAMPTZ(3) NOT NULL,
  outcome TEXT NOT NULL,
  count   INTEGER NOT NULL,
  PRIMARY KEY (minute, outcome)
);
