-- A time and not a flag: a replica of an earlier release replaces a grant without clearing it, and it then no longer
-- equals granted_at.
ALTER TABLE connections ADD COLUMN public_granted_at TIMESTAMPTZ(3);
