-- What was done through the proxy. As with deliveries, the rows lie in a ring of 16 tables that retention truncates.

-- All that many rows have in common, and that names no user. The id is a digest of the rest.
CREATE TABLE activity_sources (
  id         BIGINT PRIMARY KEY,
  app        TEXT COLLATE "C" NOT NULL,
  api_key_id TEXT COLLATE "C" NOT NULL,
  service    TEXT COLLATE "C" NOT NULL,
  provider   TEXT COLLATE "C",
  method     TEXT,
  host       TEXT,
  operation  TEXT,
  service_id TEXT,
  used_at    TIMESTAMPTZ(3) NOT NULL DEFAULT now()
);
CREATE INDEX activity_sources_service_idx ON activity_sources (service);

-- An id is the time in milliseconds, then 18 bits of this sequence, then 4 that name the slot.
CREATE SEQUENCE activity_counter MINVALUE 0 MAXVALUE 262143 CYCLE;
-- The first id of a millisecond, counted from 2020.
CREATE FUNCTION activity_id_at(at TIMESTAMPTZ) RETURNS BIGINT LANGUAGE sql STABLE AS $$
  SELECT least(greatest(floor(extract(epoch FROM at) * 1000) - 1577836800000, 0), 2199023255551)::bigint << 22
$$;
-- Four bytes of a digest, which lead to one user's rows. The row then decides.
CREATE FUNCTION activity_tag(hash BYTEA) RETURNS INTEGER LANGUAGE sql IMMUTABLE AS $$
  SELECT ('x' || encode(substr(hash, 1, 4), 'hex'))::bit(32)::integer
$$;

CREATE TABLE activity (
  id         BIGINT NOT NULL,
  source_id  BIGINT NOT NULL,
  -- For a row that counts calls: a digest of all that they share.
  tally      BIGINT,
  -- Of user_id, or else of the pseudonym.
  tag        INTEGER NOT NULL,
  count      INTEGER NOT NULL,
  kind       SMALLINT NOT NULL,
  -- Two bytes of a digest of its service's name, so that one service's flood slows no list of another's.
  lane       SMALLINT NOT NULL,
  status     SMALLINT,
  error      TEXT,
  user_id    TEXT COLLATE "C",
  pseudonym  TEXT COLLATE "C",
  workspace  TEXT,
  job_id     TEXT,
  job_name   TEXT,
  -- Unless its source has it.
  host       TEXT,
  path       TEXT,
  instance   TEXT,
  tool       TEXT,
  decided_by TEXT
) PARTITION BY LIST ((id & 15));
CREATE TABLE activity_00 PARTITION OF activity FOR VALUES IN (0);
CREATE TABLE activity_01 PARTITION OF activity FOR VALUES IN (1);
CREATE TABLE activity_02 PARTITION OF activity FOR VALUES IN (2);
CREATE TABLE activity_03 PARTITION OF activity FOR VALUES IN (3);
CREATE TABLE activity_04 PARTITION OF activity FOR VALUES IN (4);
CREATE TABLE activity_05 PARTITION OF activity FOR VALUES IN (5);
CREATE TABLE activity_06 PARTITION OF activity FOR VALUES IN (6);
CREATE TABLE activity_07 PARTITION OF activity FOR VALUES IN (7);
CREATE TABLE activity_08 PARTITION OF activity FOR VALUES IN (8);
CREATE TABLE activity_09 PARTITION OF activity FOR VALUES IN (9);
CREATE TABLE activity_10 PARTITION OF activity FOR VALUES IN (10);
CREATE TABLE activity_11 PARTITION OF activity FOR VALUES IN (11);
CREATE TABLE activity_12 PARTITION OF activity FOR VALUES IN (12);
CREATE TABLE activity_13 PARTITION OF activity FOR VALUES IN (13);
CREATE TABLE activity_14 PARTITION OF activity FOR VALUES IN (14);
CREATE TABLE activity_15 PARTITION OF activity FOR VALUES IN (15);
CREATE INDEX activity_by_time ON activity (id) WITH (fillfactor = 100);
-- With + 0, so that the planner cannot take the index above for these, and walk through everybody's rows.
CREATE INDEX activity_by_user ON activity (tag, kind, lane, (id + 0));
CREATE INDEX activity_by_source ON activity (source_id, (id + 0));

-- How a change ended. Its row was committed before that was known, and to update it would double its size on disk.
CREATE TABLE activity_outcomes (
  id     BIGINT NOT NULL,
  status SMALLINT,
  error  TEXT
) PARTITION BY LIST ((id & 15));
CREATE TABLE activity_outcomes_00 PARTITION OF activity_outcomes FOR VALUES IN (0);
CREATE TABLE activity_outcomes_01 PARTITION OF activity_outcomes FOR VALUES IN (1);
CREATE TABLE activity_outcomes_02 PARTITION OF activity_outcomes FOR VALUES IN (2);
CREATE TABLE activity_outcomes_03 PARTITION OF activity_outcomes FOR VALUES IN (3);
CREATE TABLE activity_outcomes_04 PARTITION OF activity_outcomes FOR VALUES IN (4);
CREATE TABLE activity_outcomes_05 PARTITION OF activity_outcomes FOR VALUES IN (5);
CREATE TABLE activity_outcomes_06 PARTITION OF activity_outcomes FOR VALUES IN (6);
CREATE TABLE activity_outcomes_07 PARTITION OF activity_outcomes FOR VALUES IN (7);
CREATE TABLE activity_outcomes_08 PARTITION OF activity_outcomes FOR VALUES IN (8);
CREATE TABLE activity_outcomes_09 PARTITION OF activity_outcomes FOR VALUES IN (9);
CREATE TABLE activity_outcomes_10 PARTITION OF activity_outcomes FOR VALUES IN (10);
CREATE TABLE activity_outcomes_11 PARTITION OF activity_outcomes FOR VALUES IN (11);
CREATE TABLE activity_outcomes_12 PARTITION OF activity_outcomes FOR VALUES IN (12);
CREATE TABLE activity_outcomes_13 PARTITION OF activity_outcomes FOR VALUES IN (13);
CREATE TABLE activity_outcomes_14 PARTITION OF activity_outcomes FOR VALUES IN (14);
CREATE TABLE activity_outcomes_15 PARTITION OF activity_outcomes FOR VALUES IN (15);
CREATE INDEX activity_outcomes_by_id ON activity_outcomes (id);

-- Yields each entry's number with its new id. One whose user was erased since its call began gets none, and is left out.
-- Ages are in milliseconds before sent_at.
CREATE FUNCTION record_activity(sources JSON, entries JSON, sent_at TIMESTAMPTZ) RETURNS TABLE (number INTEGER, new_id BIGINT)
LANGUAGE plpgsql SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
  any_erased BOOLEAN;
BEGIN
  -- Waits for an erasure that is under way, and makes the next one wait.
  PERFORM FROM erasures WHERE false FOR KEY SHARE;
  any_erased := EXISTS (SELECT FROM erasures);

  INSERT INTO activity_sources (id, app, api_key_id, service, provider, method, host, operation, service_id)
  SELECT id, app, api_key_id, service, provider, method, host, operation, service_id
  FROM json_populate_recordset(NULL::activity_sources, sources) given
  WHERE NOT EXISTS (SELECT FROM activity_sources s WHERE s.id = given.id AND s.used_at > now() - interval '1 hour' OFFSET 0)
  ORDER BY id ON CONFLICT (id) DO UPDATE SET used_at = now();

  -- The five seconds cover a sent_at that is too late, which makes its entries seem younger.
  RETURN QUERY WITH given AS MATERIALIZED (
    SELECT entry.*, activity_tag(hash) AS tag, CASE WHEN NOT (any_erased AND EXISTS (
        SELECT FROM erasures
        WHERE user_hash = hash AND erasures.at > begun_at - interval '5 seconds' AND NOT EXISTS (
          SELECT FROM connections back WHERE back.user_id = entry.user_id AND back.created_at BETWEEN erasures.at AND begun_at OFFSET 0)
        OFFSET 0))
      THEN activity_id_at(sent_at - age * interval '1 ms') + (nextval('activity_counter') << 4) + slot END AS id
    FROM json_to_recordset(entries) AS entry (n integer, age float8, lasted float8, slot integer, source_id bigint,
        tally bigint, count integer, kind smallint, lane smallint, status smallint, error text, user_id text, pseudonym text,
        workspace text, job_id text, job_name text, host text, path text, instance text, tool text, decided_by text),
      LATERAL (SELECT sha256(convert_to(coalesce(entry.user_id, entry.pseudonym, ''), 'UTF8')) AS hash,
        sent_at - (age + lasted) * interval '1 ms' AS begun_at) derived
  ), inserted AS (
    INSERT INTO activity (id, source_id, tally, tag, count, kind, lane, status, error, user_id, pseudonym, workspace, job_id,
      job_name, host, path, instance, tool, decided_by)
    SELECT id, source_id, tally, tag, count, kind, lane, status, error, user_id, pseudonym, workspace, job_id,
      job_name, host, path, instance, tool, decided_by
    FROM given WHERE id IS NOT NULL
  )
  SELECT n, id FROM given;
END $$;

-- Adds each entry's count to the row with its tally, and records those that have none yet. The lock makes that one
-- row across replicas. A function, so that no replica that stalls can keep the lock between statements.
CREATE FUNCTION count_activity(sources JSON, entries JSON, sent_at TIMESTAMPTZ) RETURNS TABLE (number INTEGER, new_id BIGINT)
LANGUAGE plpgsql SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off AS $$
DECLARE
  counted INTEGER[];
BEGIN
  PERFORM FROM erasures WHERE false FOR KEY SHARE;
  PERFORM pg_advisory_xact_lock('activity'::regclass::oid::integer, 0);
  WITH known AS MATERIALIZED (
    SELECT n, entry.count, earlier.id
    FROM json_to_recordset(entries) AS entry (n integer, age float8, slot integer, tally bigint, count integer,
        kind smallint, lane smallint, user_id text, pseudonym text),
      LATERAL (
        SELECT id FROM activity a
        WHERE (a.id & 15) = slot AND a.tag = activity_tag(sha256(convert_to(coalesce(entry.user_id, entry.pseudonym, ''), 'UTF8')))
          AND a.kind = entry.kind AND a.lane = entry.lane
          AND a.id + 0 > activity_id_at(sent_at - age * interval '1 ms' - interval '70 seconds')
          AND a.tally = entry.tally LIMIT 1) earlier
  ), added AS (
    UPDATE activity a SET count = a.count + known.count FROM known WHERE (a.id & 15) = (known.id & 15) AND a.id = known.id
  )
  SELECT coalesce(array_agg(n), '{}') INTO counted FROM known;
  RETURN QUERY SELECT * FROM record_activity(sources, (
    SELECT json_agg(entry) FROM json_array_elements(entries) entry WHERE (entry->>'n')::integer <> ALL(counted)), sent_at);
END $$;

-- Takes all that may name the user from at most so many of their rows, or from all if that is null.
CREATE FUNCTION erase_activity(hash BYTEA, stand_in TEXT, at_most INTEGER) RETURNS INTEGER
LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off
SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off AS $$
DECLARE
  erased INTEGER;
BEGIN
  -- count_activity changes the same rows, in another order.
  PERFORM pg_advisory_xact_lock('activity'::regclass::oid::integer, 0);
  UPDATE activity a SET user_id = NULL, pseudonym = stand_in, tag = activity_tag(sha256(convert_to(coalesce(stand_in, ''), 'UTF8'))),
    tally = NULL, workspace = NULL, job_name = NULL, host = NULL, path = NULL, instance = NULL, tool = NULL, decided_by = NULL
  FROM (
    SELECT id FROM activity WHERE tag = activity_tag(hash) AND sha256(convert_to(user_id, 'UTF8')) = hash LIMIT at_most) theirs
  WHERE (a.id & 15) = (theirs.id & 15) AND a.id = theirs.id;
  GET DIAGNOSTICS erased = ROW_COUNT;
  RETURN erased;
END $$;

-- A trigger, so that it holds for an erasure by a replica of an earlier release too.
CREATE FUNCTION erase_all_activity() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
  PERFORM erase_activity(NEW.user_hash, nullif(current_setting('osc_broker.pseudonym', true), ''), NULL);
  RETURN NULL;
END $$;
CREATE TRIGGER erase_all_activity AFTER INSERT OR UPDATE ON erasures FOR EACH ROW EXECUTE FUNCTION erase_all_activity();
