-- What the relay's owner has set, which the project's own members can only tighten. JSON.
ALTER TABLE projects ADD COLUMN ceiling TEXT NOT NULL DEFAULT '{}';
ALTER TABLE project_origins ADD COLUMN by_relay_owner INTEGER NOT NULL DEFAULT 0;

-- The audit log tells who set what, as far as it has not been archived.
CREATE TABLE project_edits AS
SELECT id, time, project_id, details,
  CASE WHEN actor_type = 'cli' OR action = 'project.create' OR actor_id IN (SELECT id FROM operators WHERE superadmin = 1)
    THEN 1 ELSE 0 END AS by_relay_owner
FROM audit_events WHERE action IN ('project.create', 'project.update');
CREATE INDEX project_edits_by_project ON project_edits (project_id, id);

UPDATE project_origins SET by_relay_owner = 1 WHERE EXISTS (
  SELECT 1 FROM project_edits edit
  WHERE edit.project_id = project_origins.project_id AND edit.time = listed_at AND edit.by_relay_owner = 1
);

UPDATE projects SET ceiling = '{"suspended":' || CASE WHEN suspended = 1 AND COALESCE((
  SELECT by_relay_owner FROM project_edits edit
  WHERE project_id = projects.id AND details LIKE '%"suspended":{%' ORDER BY edit.id DESC LIMIT 1
), 1) = 1 THEN 'true' ELSE 'false' END || ',"rateLimit":' || CASE WHEN EXISTS (
  -- A project that was made with no limit given has 1000.
  SELECT 1 FROM project_edits WHERE project_id = projects.id AND by_relay_owner = 1
    AND details LIKE '%"rateLimit":%' AND details NOT LIKE '%"rateLimit":1000,%'
) THEN rate_limit ELSE 0 END || '}';

DROP TABLE project_edits;
