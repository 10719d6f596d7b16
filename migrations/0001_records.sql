-- A database that AuthAI wrote has this table already, and is adopted in place.
CREATE TABLE IF NOT EXISTS auth_records (
  id              TEXT    PRIMARY KEY,
  iv              BLOB    NOT NULL,
  blob            BLOB    NOT NULL,
  account_id_hash TEXT    NOT NULL,
  created_at      INTEGER NOT NULL,
  updated_at      INTEGER NOT NULL,
  expires_at      INTEGER NOT NULL
);

ALTER TABLE auth_records ADD COLUMN project_id TEXT NOT NULL DEFAULT 'default';
ALTER TABLE auth_records ADD COLUMN device_id TEXT NOT NULL DEFAULT '';

DROP INDEX IF EXISTS auth_records_by_account;
CREATE UNIQUE INDEX auth_records_by_device ON auth_records (project_id, account_id_hash, device_id);
CREATE INDEX IF NOT EXISTS auth_records_by_expires ON auth_records (expires_at);

-- Sign-ins under way. The blob is sealed under a key derived from the session id, which is not stored.
CREATE TABLE sign_ins (
  id_hash      TEXT    PRIMARY KEY,
  iv           BLOB    NOT NULL,
  blob         BLOB    NOT NULL,
  next_poll_at INTEGER NOT NULL,
  expires_at   INTEGER NOT NULL
);

CREATE INDEX sign_ins_by_expires ON sign_ins (expires_at);

-- What the relay knows about the database as a whole.
CREATE TABLE facts (
  name  TEXT PRIMARY KEY,
  value TEXT NOT NULL
);
