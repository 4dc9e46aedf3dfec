-- Those who were signed in when their account changed or a session of theirs ended. Each node reads on from where it
-- left off, and forgets what it knew about them. Triggers write it, so that no way of revoking can leave it out.
CREATE TABLE changed_users (
    id      BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    user_id TEXT NOT NULL
);
CREATE FUNCTION note_changed_user() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE who TEXT;
BEGIN
    IF TG_TABLE_NAME = 'sessions' THEN
        who := OLD.user_id;
    ELSIF EXISTS (SELECT 1 FROM sessions WHERE user_id = NEW.id) THEN
        who := NEW.id;
    END IF;
    IF who IS NOT NULL THEN
        -- Under the lock that writers take, ids are committed in their order, so a reader never passes one by.
        PERFORM 1 FROM state FOR UPDATE;
        INSERT INTO changed_users (user_id) VALUES (who);
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER users_changed AFTER UPDATE ON users FOR EACH ROW EXECUTE FUNCTION note_changed_user();
CREATE TRIGGER sessions_ended AFTER DELETE ON sessions FOR EACH ROW EXECUTE FUNCTION note_changed_user();

-- How many users have an open row in holdings for each role and group.
CREATE TABLE holder_counts (
    target_id TEXT PRIMARY KEY,
    users     BIGINT NOT NULL
);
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
);
INSERT INTO audit_activity
    SELECT at / 900000 * 900000, type, COUNT(*), MIN(seq), MAX(seq) FROM audit_events GROUP BY 1, 2;
DROP INDEX audit_events_at;

CREATE INDEX grants_by_admins ON grants (user_id) WHERE source = 'admin';
CREATE INDEX seen_once ON seen_values (first_seen_at) WHERE users = 1;
