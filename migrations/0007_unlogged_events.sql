-- Audit events that are not known to have reached a log yet. Any relay logs those that are due.
-- This takes the place of audit_chain.logged_through, which a relay of format 5 still uses during an upgrade.
CREATE TABLE unlogged_events (
  id     INTEGER PRIMARY KEY,
  due_at INTEGER NOT NULL
);

INSERT INTO unlogged_events (id, due_at)
SELECT id, 0 FROM audit_events WHERE id > (SELECT logged_through FROM audit_chain);
