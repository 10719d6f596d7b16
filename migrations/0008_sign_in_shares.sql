-- Who began a sign-in, so that nobody takes more than a share. One that is complete counts against nobody.
ALTER TABLE sign_ins ADD COLUMN project_id TEXT NOT NULL DEFAULT '';
ALTER TABLE sign_ins ADD COLUMN network TEXT NOT NULL DEFAULT '';
ALTER TABLE sign_ins ADD COLUMN address TEXT NOT NULL DEFAULT '';
ALTER TABLE sign_ins ADD COLUMN is_complete INTEGER NOT NULL DEFAULT 0;
CREATE INDEX sign_ins_by_starter ON sign_ins (network, address, project_id) WHERE is_complete = 0;

-- Who took the last turn to ask the provider, so that taking it can be tried twice.
ALTER TABLE sign_ins ADD COLUMN turn TEXT NOT NULL DEFAULT '';
