ALTER TABLE api_keys ADD COLUMN paused INTEGER NOT NULL DEFAULT 0;
-- The SHA-256, in hex, of the client certificate that it must come with.
ALTER TABLE api_keys ADD COLUMN certificate TEXT;
