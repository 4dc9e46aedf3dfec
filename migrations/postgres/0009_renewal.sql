-- A session whose provider's token has run out has lapsed: it gives no access, and the same person can renew it by
-- signing in again. `quick_renewals` counts how often in a row it lapsed straight after a sign-in.
ALTER TABLE sessions ADD COLUMN lapsed_at BIGINT;
ALTER TABLE sessions ADD COLUMN renewed_at BIGINT;
ALTER TABLE sessions ADD COLUMN quick_renewals BIGINT NOT NULL DEFAULT 0;
CREATE TRIGGER sessions_lapsed AFTER UPDATE OF lapsed_at, cookie_hash ON sessions
    FOR EACH ROW EXECUTE FUNCTION note_changed_user();

-- The hashes of the cookies that a browser had when it signed in. Sessions that share one are that browser's.
CREATE TABLE session_browsers (
    session_id TEXT NOT NULL REFERENCES sessions ON DELETE CASCADE,
    browser    TEXT NOT NULL,
    PRIMARY KEY (session_id, browser)
);
CREATE INDEX sessions_of_browser ON session_browsers (browser);

-- Other names by which the user is searched for.
ALTER TABLE users ADD COLUMN aliases TEXT NOT NULL DEFAULT '';
