-- One row for each recent transaction, which tells a relay that has lost the reply to its COMMIT what became of it.
CREATE TABLE receipts (
  id        TEXT        PRIMARY KEY,
  committed BOOLEAN     NOT NULL,
  made_at   TIMESTAMPTZ NOT NULL DEFAULT now()
);

CREATE INDEX receipts_by_time ON receipts (made_at);
