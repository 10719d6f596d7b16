-- Until it is purged, a deleted project keeps all that it holds.
ALTER TABLE projects ADD COLUMN deleted_at INTEGER;
ALTER TABLE projects ADD COLUMN require_approval INTEGER NOT NULL DEFAULT 0;

CREATE TABLE approvals (
  id                TEXT    PRIMARY KEY,
  project_id        TEXT    NOT NULL,
  -- Both JSON.
  action            TEXT    NOT NULL,
  affects           TEXT    NOT NULL,
  requested_by_id   TEXT    NOT NULL,
  requested_by_name TEXT    NOT NULL,
  expires_at        INTEGER NOT NULL
);

CREATE INDEX approvals_by_project ON approvals (project_id, id);
