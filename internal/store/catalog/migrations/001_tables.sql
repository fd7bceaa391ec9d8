-- Every table maps keys to values, in the byte order of its keys. storage/tables.go and
-- internal/store/tables say what they are. A value is JSON, or empty in an index.

CREATE TABLE cmmail_schema (version integer NOT NULL);
INSERT INTO cmmail_schema VALUES (0);

DO $$
DECLARE name text;
BEGIN
  FOREACH name IN ARRAY ARRAY[
    'sequences', 'meta', 'nodes', 'leases', 'arrivals', 'trash', 'copied',
    'media', 'parts', 'unconverted', 'media_uses',
    'sendings', 'links', 'sending_links', 'owner_sendings', 'holdings', 'holds', 'quotes',
    'reminders', 'expiring', 'expendable', 'usage',
    'owners', 'passes', 'pass_ends', 'codes', 'rates', 'rate_ends', 'keepers', 'errands', 'errands_due',
    'boards', 'owner_boards', 'posts', 'public_keys', 'transfers', 'pieces'
  ] LOOP
    -- Queues are read from their head, where deleted rows gather, so vacuum early.
    EXECUTE format('CREATE TABLE %I (key bytea PRIMARY KEY, value bytea NOT NULL)
      WITH (autovacuum_vacuum_scale_factor = 0.02)', 'cmmail_' || name);
  END LOOP;
END $$;
