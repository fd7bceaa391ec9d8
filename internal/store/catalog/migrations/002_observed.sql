-- The totals of mail that a rule has observed.

CREATE TABLE cmmail_observed (key bytea PRIMARY KEY, value bytea NOT NULL)
  WITH (autovacuum_vacuum_scale_factor = 0.02);
