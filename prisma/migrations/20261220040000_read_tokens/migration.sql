-- Planning this query costs more than running it. A function keeps its plan, which a named statement could not
-- do behind PgBouncer. The result is one text: a line with the time, then a line per connection with tabs
-- between its fields. No field can hold either, since ids and scopes have no control characters.
CREATE FUNCTION read_tokens(user_ids TEXT[], providers TEXT[]) RETURNS TEXT
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
AS $$
BEGIN
  RETURN concat_ws(E'\n', (date_part('epoch', now()) * 1000)::bigint, nullif(array_to_string(ARRAY(
    SELECT format(E'%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s', user_id, provider, id, workspace, status, token_id,
      (date_part('epoch', expires_at) * 1000)::bigint, lifetime_seconds,
      (date_part('epoch', granted_at) * 1000)::bigint, array_to_string(scopes, ' '), encode(access_token, 'hex'))
    -- No index can serve array_position, so the plan is by user whatever size the table had when it was made.
    FROM connections WHERE user_id = ANY(user_ids) AND array_position(providers, provider) > 0), E'\n'), ''));
END $$;
