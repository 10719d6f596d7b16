ALTER TABLE projects ADD COLUMN require_bound INTEGER NOT NULL DEFAULT 0;

-- The DPoP proofs of the last few minutes.
CREATE TABLE used_proofs (
  id         TEXT    PRIMARY KEY,
  -- Names the request that used it.
  turn       TEXT    NOT NULL,
  expires_at INTEGER NOT NULL
);

CREATE INDEX used_proofs_by_expiry ON used_proofs (expires_at);
