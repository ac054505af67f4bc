-- Creates and scalings under a cap, which count although OSC's list may not show them yet.
CREATE TABLE reservations (
  id uuid PRIMARY KEY,
  workspace_hash text NOT NULL,
  service_id text NOT NULL,
  name text NOT NULL,
  replicas integer NOT NULL,
  contested boolean NOT NULL,
  awaited_until timestamptz(3) NOT NULL,
  counts_until timestamptz(3) NOT NULL
);
CREATE INDEX reservations_workspace_hash_counts_until_idx ON reservations (workspace_hash, counts_until);
