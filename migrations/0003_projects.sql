CREATE TABLE projects (
  id              TEXT    PRIMARY KEY,
  name            TEXT    NOT NULL,
  -- JSON lists. NULL allows all.
  providers       TEXT,
  models          TEXT,
  -- Requests a minute. 0 is no limit.
  rate_limit      INTEGER NOT NULL,
  require_api_key INTEGER NOT NULL,
  suspended       INTEGER NOT NULL,
  created_at      INTEGER NOT NULL,
  -- Grows with each change to the project or its keys, and is read with every session's record.
  revision        INTEGER NOT NULL DEFAULT 1
);

INSERT INTO projects (id, name, rate_limit, require_api_key, suspended, created_at)
VALUES ('default', 'Default', 0, 0, 0, 0);

CREATE TABLE project_origins (
  origin     TEXT    NOT NULL,
  project_id TEXT    NOT NULL,
  listed_at  INTEGER NOT NULL,
  PRIMARY KEY (origin, project_id)
);

CREATE INDEX project_origins_by_project ON project_origins (project_id);

CREATE TABLE api_keys (
  id              TEXT    PRIMARY KEY,
  project_id      TEXT    NOT NULL,
  name            TEXT    NOT NULL,
  -- SHA-256 of the key, in hex.
  hash            TEXT    NOT NULL UNIQUE,
  display_key     TEXT    NOT NULL,
  -- JSON lists.
  scopes          TEXT    NOT NULL,
  cidrs           TEXT    NOT NULL,
  rate_limit      INTEGER NOT NULL,
  created_by_id   TEXT    NOT NULL,
  created_by_name TEXT    NOT NULL,
  created_at      INTEGER NOT NULL,
  expires_at      INTEGER,
  last_used_at    INTEGER,
  replaced_by     TEXT
);

CREATE INDEX api_keys_by_project ON api_keys (project_id, id);

CREATE TABLE usage_days (
  project_id    TEXT    NOT NULL,
  -- YYYY-MM-DD, in UTC.
  day           TEXT    NOT NULL,
  key_id        TEXT    NOT NULL,
  model         TEXT    NOT NULL,
  requests      INTEGER NOT NULL,
  errors        INTEGER NOT NULL,
  input_tokens  INTEGER NOT NULL,
  output_tokens INTEGER NOT NULL,
  PRIMARY KEY (project_id, day, key_id, model)
);

CREATE TABLE audit_events (
  id         INTEGER PRIMARY KEY,
  time       INTEGER NOT NULL,
  project_id TEXT,
  actor_type TEXT    NOT NULL,
  actor_id   TEXT    NOT NULL,
  action     TEXT    NOT NULL,
  target     TEXT    NOT NULL,
  outcome    TEXT    NOT NULL,
  ip         TEXT,
  request_id TEXT,
  details    TEXT    NOT NULL,
  prev_hash  TEXT    NOT NULL,
  hash       TEXT    NOT NULL
);

CREATE INDEX audit_events_by_project ON audit_events (project_id, id);

-- One row: where the chain ends, how much of it was archived, and how much a relay has logged.
CREATE TABLE audit_chain (
  last_id          INTEGER NOT NULL,
  last_hash        TEXT    NOT NULL,
  archived_through INTEGER NOT NULL,
  logged_through   INTEGER NOT NULL
);

INSERT INTO audit_chain VALUES (0, '', 0, 0);
