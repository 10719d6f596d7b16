CREATE TRIGGER audit_events_are_not_updated BEFORE UPDATE ON audit_events
BEGIN
  SELECT RAISE(ABORT, 'audit events cannot be changed');
END;

CREATE TRIGGER audit_events_are_not_deleted BEFORE DELETE ON audit_events
WHEN OLD.id > (SELECT archived_through FROM audit_chain)
BEGIN
  SELECT RAISE(ABORT, 'audit events cannot be deleted, only archived');
END;

-- INSERT OR REPLACE deletes without firing the trigger above.
CREATE TRIGGER audit_events_are_not_replaced BEFORE INSERT ON audit_events
WHEN EXISTS (SELECT 1 FROM audit_events WHERE id = NEW.id)
BEGIN
  SELECT RAISE(ABORT, 'audit events cannot be changed');
END;
