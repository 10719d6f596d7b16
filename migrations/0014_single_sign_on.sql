-- 1 while the OpenID Connect provider makes them a superadmin.
ALTER TABLE operators ADD COLUMN sso_superadmin INTEGER NOT NULL DEFAULT 0;
CREATE INDEX operators_by_subject ON operators (sso_subject);

-- 1 if the role is that provider's. Then own_role is the lower one that was given in the relay, if any was.
ALTER TABLE memberships ADD COLUMN from_sso INTEGER NOT NULL DEFAULT 0;
ALTER TABLE memberships ADD COLUMN own_role TEXT;
