-- Every table maps keys to values, and is sorted by the bytes of its keys. The Go packages that
-- declare the tables say what each holds. A value is JSON, or is empty in an index.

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
    -- Some tables are queues, read from the end where deleted rows pile up, so they are vacuumed early.
    EXECUTE format('CREATE TABLE %I (key bytea PRIMARY KEY, value bytea NOT NULL)
      WITH (autovacuum_vacuum_scale_factor = 0.02)', 'cmmail_' || name);
  END LOOP;
END $$;
