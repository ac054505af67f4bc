-- The forward proxy's. It has one row at most, so replicas that start together agree on one key.
CREATE TABLE certificate_authority (
  id          UUID PRIMARY KEY,
  private_key BYTEA NOT NULL,
  certificate TEXT NOT NULL,
  names       TEXT[] NOT NULL
);
CREATE UNIQUE INDEX certificate_authority_one_row ON certificate_authority ((true));
