-- Limits that have no column of their own, by name. Earlier releases would overlook them, so such a key's hash has a
-- prefix, under which they do not find it. They revoke by id, which works as for any key.
ALTER TABLE api_keys
  ADD COLUMN further_limits JSONB,
  ADD CONSTRAINT api_keys_further_limits_check CHECK ((further_limits IS NOT NULL) = (key_hash LIKE 'limited:%'));
