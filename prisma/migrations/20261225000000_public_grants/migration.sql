-- This migration and those after it run in one transaction. These are taken first, in the order in which a serving
-- replica's mints and erasures take them, so that neither waits for the other.
LOCK TABLE api_keys, user_keys, connections IN ACCESS EXCLUSIVE MODE;

-- A time and not a flag: a replica of an earlier release replaces a grant without clearing it, and it then no longer
-- equals granted_at.
ALTER TABLE connections ADD COLUMN public_granted_at TIMESTAMPTZ(3);
