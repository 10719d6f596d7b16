CREATE TABLE blocks (
  id                   TEXT    PRIMARY KEY,
  project_id           TEXT    NOT NULL,
  user_id              TEXT    NOT NULL,
  -- The id that the user had before a rotation, or ''.
  previous_id          TEXT    NOT NULL,
  -- Of the identity secret that made user_id, as far as that is known.
  identity_fingerprint TEXT    NOT NULL,
  reason               TEXT    NOT NULL,
  by_relay_owner       INTEGER NOT NULL,
  created_by_id        TEXT    NOT NULL,
  created_by_name      TEXT    NOT NULL,
  created_at           INTEGER NOT NULL
);

CREATE INDEX blocks_by_user ON blocks (project_id, user_id);
CREATE INDEX blocks_by_previous_id ON blocks (project_id, previous_id);
