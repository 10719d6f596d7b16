ALTER TABLE auth_records ADD COLUMN device_label TEXT NOT NULL DEFAULT '';
ALTER TABLE auth_records ADD COLUMN last_used_at INTEGER NOT NULL DEFAULT 0;
UPDATE auth_records SET last_used_at = updated_at;

-- Who is refreshing the tokens, and until when unless they renew the lease.
ALTER TABLE auth_records ADD COLUMN lease_holder TEXT NOT NULL DEFAULT '';
ALTER TABLE auth_records ADD COLUMN lease_until INTEGER NOT NULL DEFAULT 0;

-- After a refresh has failed, no process tries again before this time.
ALTER TABLE auth_records ADD COLUMN refresh_after INTEGER NOT NULL DEFAULT 0;
ALTER TABLE auth_records ADD COLUMN refresh_failures INTEGER NOT NULL DEFAULT 0;
-- 1 if the provider said that the plan has no access, which is no outage.
ALTER TABLE auth_records ADD COLUMN refresh_forbidden INTEGER NOT NULL DEFAULT 0;

-- Fingerprints of the secrets that signed the JWT and made the hash. Empty until an older row is used.
ALTER TABLE auth_records ADD COLUMN jwt_fingerprint TEXT NOT NULL DEFAULT '';
ALTER TABLE auth_records ADD COLUMN identity_fingerprint TEXT NOT NULL DEFAULT '';

-- Another id that an app may know the user by, as after a rotation of the identity secret.
ALTER TABLE auth_records ADD COLUMN previous_hash TEXT NOT NULL DEFAULT '';
CREATE INDEX auth_records_by_previous_hash ON auth_records (project_id, previous_hash) WHERE previous_hash <> '';
