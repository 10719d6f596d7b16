ALTER TABLE webhooks ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY by_project ON webhooks
  USING (CASE (SELECT visible_project()) WHEN '*' THEN true WHEN project_id THEN true ELSE false END);

ALTER TABLE webhook_deliveries ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY by_project ON webhook_deliveries
  USING (CASE (SELECT visible_project()) WHEN '*' THEN true WHEN project_id THEN true ELSE false END);
