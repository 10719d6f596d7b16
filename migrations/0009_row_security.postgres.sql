-- Whose rows a statement may see and write. The relay sets authai.project in each transaction: to a project's id, or to
-- '*' for all. Whoever sets none sees no rows, but for two who must see every row: pg_dump, and a relay of format 5 that
-- serves on during an upgrade. That one is known by the lock_timeout that it sets.
CREATE FUNCTION visible_project() RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
  RETURN COALESCE(
    NULLIF(current_setting('authai.project', true), ''),
    CASE WHEN current_setting('application_name') = 'pg_dump' OR current_setting('lock_timeout') IN ('4s', '5s') THEN '*' END
  );
END
$$;

DO $$
DECLARE
  name text;
BEGIN
  -- In the order in which queries join them, so that a relay that is serving cannot deadlock with this.
  FOREACH name IN ARRAY ARRAY['auth_records', 'projects', 'project_origins', 'api_keys', 'usage_days', 'memberships',
                              'invitations', 'audit_events', 'sign_ins'] LOOP
    EXECUTE format('ALTER TABLE %I ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY', name);
    EXECUTE format(
      'CREATE POLICY by_project ON %I USING (CASE (SELECT visible_project()) WHEN %L THEN true WHEN %I THEN true ELSE false END)',
      name, '*', CASE name WHEN 'projects' THEN 'id' ELSE 'project_id' END
    );
  END LOOP;
END
$$;
