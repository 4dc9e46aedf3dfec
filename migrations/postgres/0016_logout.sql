-- What an application knows of one of a person's sessions. It outlasts the session, and the user, until the application
-- has been told that they are gone.
CREATE TABLE application_sessions (
    -- The `sid` of its ID tokens, if they have one.
    id             TEXT PRIMARY KEY,
    has_sid        BOOLEAN NOT NULL,
    -- A logout has been sent for it, so a new sign-in gets another.
    is_retired     BOOLEAN NOT NULL,
    application_id TEXT    NOT NULL REFERENCES applications ON DELETE CASCADE,
    user_id        TEXT    NOT NULL,
    session_id     TEXT    NOT NULL,
    -- A JSON list of what it has been told that the person holds.
    told           TEXT    NOT NULL,
    -- While this is below its application's revision, `told` has to be compared with what the person holds now.
    reviewed       BIGINT  NOT NULL
);
CREATE INDEX application_sessions_user ON application_sessions (user_id);
CREATE INDEX application_sessions_due ON application_sessions (application_id, reviewed);
ALTER TABLE applications ADD COLUMN revision BIGINT NOT NULL DEFAULT 0;
ALTER TABLE authorizations ADD COLUMN application_session_id TEXT NOT NULL DEFAULT '';

INSERT INTO application_sessions
    SELECT MIN(a.id), FALSE, FALSE, a.application_id, s.user_id, s.id, '["signedIn"]', 0
    FROM authorizations a JOIN sessions s ON s.id = a.session_id
    WHERE s.user_id IS NOT NULL GROUP BY a.application_id, s.user_id, s.id;
UPDATE authorizations SET application_session_id = (
    SELECT MIN(a.id) FROM authorizations a
    WHERE a.session_id = authorizations.session_id AND a.application_id = authorizations.application_id);

-- Whatever could change a user's proxy checks could also change what their applications should believe. Sessions
-- that have ended come first.
CREATE FUNCTION note_applications_due() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE application_sessions
    SET reviewed = CASE WHEN EXISTS (SELECT 1 FROM sessions WHERE sessions.id = session_id) THEN -1 ELSE -2 END
    WHERE user_id = NEW.user_id;
    RETURN NULL;
END $$;
CREATE TRIGGER applications_due AFTER INSERT ON changed_users FOR EACH ROW EXECUTE FUNCTION note_applications_due();

-- The outbox also has back-channel logouts, each for an application and about a user. For an application that has no
-- address for them, the row is only a record, and has no attempts.
ALTER TABLE webhook_deliveries ALTER COLUMN webhook_id DROP NOT NULL;
ALTER TABLE webhook_deliveries ADD COLUMN application_id TEXT REFERENCES applications ON DELETE CASCADE;
ALTER TABLE webhook_deliveries ADD COLUMN user_id TEXT;
CREATE INDEX logouts_of ON webhook_deliveries (application_id, id) WHERE application_id IS NOT NULL;
CREATE INDEX logouts_about ON webhook_deliveries (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX logouts_due ON webhook_deliveries (application_id, next_attempt_at)
    WHERE application_id IS NOT NULL AND next_attempt_at IS NOT NULL;
