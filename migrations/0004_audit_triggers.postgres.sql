CREATE FUNCTION guard_audit_events() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF TG_OP = 'UPDATE' THEN
    RAISE EXCEPTION 'audit events cannot be changed';
  END IF;
  IF TG_OP = 'DELETE' THEN
    IF OLD.id <= (SELECT archived_through FROM audit_chain) THEN
      RETURN OLD;
    END IF;
  END IF;
  RAISE EXCEPTION 'audit events cannot be deleted, only archived';
END
$$;

CREATE TRIGGER audit_events_are_not_updated BEFORE UPDATE ON audit_events
FOR EACH ROW EXECUTE FUNCTION guard_audit_events();

CREATE TRIGGER audit_events_are_not_deleted BEFORE DELETE ON audit_events
FOR EACH ROW EXECUTE FUNCTION guard_audit_events();

CREATE TRIGGER audit_events_are_not_truncated BEFORE TRUNCATE ON audit_events
EXECUTE FUNCTION guard_audit_events();
