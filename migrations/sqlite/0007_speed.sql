-- Those who were signed in when their account changed or a session of theirs ended. Each node reads on from where it
-- left off, and forgets what it knew about them. Triggers write it, so that no way of revoking can leave it out.
CREATE TABLE changed_users (
    id      INTEGER PRIMARY KEY,
    user_id TEXT NOT NULL
);
CREATE TRIGGER users_changed AFTER UPDATE ON users WHEN EXISTS (SELECT 1 FROM sessions WHERE user_id = NEW.id)
BEGIN INSERT INTO changed_users (user_id) VALUES (NEW.id); END;
CREATE TRIGGER sessions_ended AFTER DELETE ON sessions WHEN OLD.user_id IS NOT NULL
BEGIN INSERT INTO changed_users (user_id) VALUES (OLD.user_id); END;

-- How many users have an open row in holdings for each role and group.
CREATE TABLE holder_counts (
    target_id TEXT PRIMARY KEY,
    users     BIGINT NOT NULL
) WITHOUT ROWID;
INSERT INTO holder_counts
    SELECT target_id, COUNT(DISTINCT user_id) FROM holdings WHERE held_until IS NULL GROUP BY target_id;

-- The audit events of each type in each quarter of an hour: how many there are, and between which numbers they lie.
CREATE TABLE audit_activity (
    quarter   BIGINT NOT NULL,
    type      TEXT   NOT NULL,
    events    BIGINT NOT NULL,
    first_seq BIGINT NOT NULL,
    last_seq  BIGINT NOT NULL,
    PRIMARY KEY (quarter, type)
) WITHOUT ROWID;
INSERT INTO audit_activity
    SELECT at / 900000 * 900000, type, COUNT(*), MIN(seq), MAX(seq) FROM audit_events GROUP BY 1, 2;
DROP INDEX audit_events_at;

CREATE INDEX grants_by_admins ON grants (user_id) WHERE source = 'admin';

-- Stored in the order of its key, so that a path's values are read in one run.
CREATE TABLE seen_values_by_key (
    provider_id   TEXT    NOT NULL REFERENCES providers ON DELETE CASCADE,
    claim_path    TEXT    NOT NULL,
    value         TEXT    NOT NULL,
    users         BIGINT  NOT NULL,
    first_seen_at BIGINT  NOT NULL,
    dismissed     BOOLEAN NOT NULL,
    PRIMARY KEY (provider_id, claim_path, value)
) WITHOUT ROWID;
INSERT INTO seen_values_by_key SELECT * FROM seen_values;
DROP TABLE seen_values;
ALTER TABLE seen_values_by_key RENAME TO seen_values;
CREATE INDEX seen_paths ON seen_values (provider_id, users, first_seen_at, dismissed) WHERE value = '';
CREATE INDEX seen_by_nobody ON seen_values (provider_id) WHERE users <= 0;
CREATE INDEX seen_once ON seen_values (first_seen_at) WHERE users = 1;
