CREATE TABLE webhooks (
  id              TEXT    PRIMARY KEY,
  -- NULL for the whole relay's log.
  project_id      TEXT,
  url             TEXT    NOT NULL,
  -- A JSON list. Empty means all.
  events          TEXT    NOT NULL,
  -- Sealed under the identity secret.
  secrets         TEXT    NOT NULL,
  created_by_id   TEXT    NOT NULL,
  created_by_name TEXT    NOT NULL,
  created_at      INTEGER NOT NULL,
  -- Each audit event up to this one has been delivered, or was not wanted.
  last_event_id   INTEGER NOT NULL,
  failures        INTEGER NOT NULL DEFAULT 0,
  failing_since   INTEGER,
  next_attempt_at INTEGER,
  disabled_at     INTEGER,
  -- Held by the replica that delivers.
  lease           TEXT    NOT NULL DEFAULT '',
  leased_until    INTEGER NOT NULL DEFAULT 0
);

CREATE INDEX webhooks_by_project ON webhooks (project_id, id);

CREATE TABLE webhook_deliveries (
  id         TEXT    PRIMARY KEY,
  webhook_id TEXT    NOT NULL,
  project_id TEXT,
  -- 0 for a test.
  event_id   INTEGER NOT NULL,
  event_type TEXT    NOT NULL,
  message_id TEXT    NOT NULL,
  outcome    TEXT    NOT NULL,
  status     INTEGER,
  error      TEXT,
  time       INTEGER NOT NULL
);

CREATE INDEX webhook_deliveries_by_webhook ON webhook_deliveries (webhook_id, outcome);

-- The deliveries from GitHub that have been acted on.
CREATE TABLE received_deliveries (
  id         TEXT    PRIMARY KEY,
  expires_at INTEGER NOT NULL
);
