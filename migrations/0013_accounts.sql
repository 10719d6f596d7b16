ALTER TABLE operators ADD COLUMN disabled INTEGER NOT NULL DEFAULT 0;
-- The address of the operator whose invitation made the account.
ALTER TABLE operators ADD COLUMN invited_by TEXT;
-- When the command line last ended all of the account's credentials.
ALTER TABLE operators ADD COLUMN reset_at INTEGER NOT NULL DEFAULT 0;
-- 1 from such a reset until the next single sign-on, which may then be another subject's.
ALTER TABLE operators ADD COLUMN may_relink INTEGER NOT NULL DEFAULT 0;
-- How they logged in. '' is not known.
ALTER TABLE operator_sessions ADD COLUMN method TEXT NOT NULL DEFAULT '';
ALTER TABLE invitations ADD COLUMN mailed INTEGER NOT NULL DEFAULT 0;

-- The addresses and browsers that an operator has logged in from.
CREATE TABLE known_clients (
  operator_id   TEXT    NOT NULL,
  -- An IP address, or a hash of a browser's cookie.
  client        TEXT    NOT NULL,
  last_login_at INTEGER NOT NULL,
  PRIMARY KEY (operator_id, client)
);

INSERT INTO known_clients (operator_id, client, last_login_at)
SELECT operator_id, ip, MAX(created_at) FROM operator_sessions WHERE ip IS NOT NULL GROUP BY operator_id, ip;

CREATE TABLE invitation_events AS
SELECT id, action, actor_type, actor_id, target FROM audit_events WHERE action IN ('invitation.create', 'invitation.accept');

UPDATE operators SET invited_by = (
  SELECT CASE WHEN made.actor_type = 'operator' THEN COALESCE(inviter.email, made.actor_id) END
  FROM invitation_events taken
  JOIN invitation_events made ON made.target = taken.target AND made.action = 'invitation.create'
  LEFT JOIN operators inviter ON inviter.id = made.actor_id
  WHERE taken.action = 'invitation.accept' AND taken.actor_id = operators.id ORDER BY taken.id LIMIT 1
);

DROP TABLE invitation_events;
