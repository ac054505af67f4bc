-- Planning this query costs more than running it. A function keeps its plan, which a named statement could not
-- do behind PgBouncer. The result is one text: a line with the time, then a line per connection with tabs
-- between its fields. No field can hold either, since ids and scopes have no control characters.
CREATE FUNCTION read_tokens(user_ids TEXT[], providers TEXT[]) RETURNS TEXT
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
AS $$
BEGIN
  RETURN concat_ws(E'\n', (date_part('epoch', now()) * 1000)::bigint, (
    SELECT string_agg(concat(
      wanted.position - 1, E'\t', c.id, E'\t', c.workspace, E'\t', c.status, E'\t', c.token_id, E'\t',
      (date_part('epoch', c.expires_at) * 1000)::bigint, E'\t', c.lifetime_seconds, E'\t',
      (date_part('epoch', c.granted_at) * 1000)::bigint, E'\t', array_to_string(c.scopes, ' '), E'\t',
      encode(c.access_token, 'hex')), E'\n')
    FROM unnest(user_ids, providers) WITH ORDINALITY AS wanted (user_id, provider, position),
      -- OFFSET 0 keeps this an index lookup per user, whatever size the table had when it was planned.
      LATERAL (SELECT * FROM connections WHERE user_id = wanted.user_id AND provider = wanted.provider OFFSET 0) c));
END $$;
