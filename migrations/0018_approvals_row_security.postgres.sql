ALTER TABLE approvals ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY by_project ON approvals
  USING (CASE (SELECT visible_project()) WHEN '*' THEN true WHEN project_id THEN true ELSE false END);
