CREATE TABLE operators (
  id            TEXT    PRIMARY KEY,
  -- In lower case.
  email         TEXT    NOT NULL UNIQUE,
  name          TEXT    NOT NULL,
  -- Argon2id, in PHC form. NULL for an account that uses only single sign-on.
  password_hash TEXT,
  superadmin    INTEGER NOT NULL,
  -- 0 while only a project's admin has said that this person owns the address.
  vouched       INTEGER NOT NULL,
  -- The issuer and subject of their first single sign-on.
  sso_subject   TEXT,
  created_at    INTEGER NOT NULL
);

CREATE TABLE memberships (
  project_id  TEXT    NOT NULL,
  operator_id TEXT    NOT NULL,
  role        TEXT    NOT NULL,
  created_at  INTEGER NOT NULL,
  PRIMARY KEY (project_id, operator_id)
);

CREATE INDEX memberships_by_operator ON memberships (operator_id);

CREATE TABLE invitations (
  id         TEXT    PRIMARY KEY,
  token_hash TEXT    NOT NULL UNIQUE,
  email      TEXT    NOT NULL,
  -- What it gives, as JSON.
  offer      TEXT    NOT NULL,
  project_id TEXT,
  invited_by TEXT    NOT NULL,
  vouched    INTEGER NOT NULL,
  expires_at INTEGER NOT NULL
);

CREATE TABLE operator_sessions (
  id                TEXT    PRIMARY KEY,
  operator_id       TEXT    NOT NULL,
  access_hash       TEXT    NOT NULL,
  access_expires_at INTEGER NOT NULL,
  -- Of the part that all of the session's refresh tokens share, and of the one that is current.
  family_hash       TEXT    NOT NULL,
  refresh_hash      TEXT    NOT NULL,
  device            TEXT    NOT NULL,
  ip                TEXT,
  created_at        INTEGER NOT NULL,
  last_used_at      INTEGER NOT NULL,
  expires_at        INTEGER NOT NULL
);

CREATE INDEX operator_sessions_by_operator ON operator_sessions (operator_id, id);

-- How many failed logins the audit log has taken for each account since its last good one.
CREATE TABLE failed_logins (
  operator_id TEXT    PRIMARY KEY,
  failures    INTEGER NOT NULL
);

CREATE INDEX auth_records_by_project ON auth_records (project_id, id);
