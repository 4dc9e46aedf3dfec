-- Changes with each write to the user. Whoever has read the account without the lock can tell by it that nothing has moved.
ALTER TABLE users ADD COLUMN revision BIGINT NOT NULL DEFAULT 0;

-- A recheck that changes nothing writes none of these columns, and so needs no lock.
DROP TRIGGER users_changed;
CREATE TRIGGER users_changed AFTER UPDATE OF issuer, subject, provider_id, email, email_verified, name, disabled, mapped,
    is_admin, policy_version, signed_out_at, reauth_after ON users
WHEN EXISTS (SELECT 1 FROM sessions WHERE user_id = NEW.id)
BEGIN INSERT INTO changed_users (user_id) VALUES (NEW.id); END;

-- A session counts only if its seq, that of the last event when it began, has reached its provider's sessions_from. So
-- all of a provider's sessions end in one write. Their rows go later, in batches.
ALTER TABLE sessions ADD COLUMN seq BIGINT NOT NULL DEFAULT 0;
ALTER TABLE providers ADD COLUMN sessions_from BIGINT NOT NULL DEFAULT 0;
ALTER TABLE providers ADD COLUMN has_ended_sessions BOOLEAN NOT NULL DEFAULT FALSE;

-- Each of these is out of use once it is marked. What refers to it goes in batches, and then the row itself.
ALTER TABLE providers ADD COLUMN is_deleted BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE scim_connections ADD COLUMN is_deleted BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE webhooks ADD COLUMN is_deleted BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE applications ADD COLUMN is_deleted BOOLEAN NOT NULL DEFAULT FALSE;

-- Set from a change of provider_id until the user's next evaluation: the provider under which seen_values still counts
-- their claims, or '' for none.
ALTER TABLE users ADD COLUMN counted_under TEXT;

-- Deleting an organisation would otherwise read every grant.
CREATE INDEX grants_org ON grants (org_id) WHERE org_id IS NOT NULL;

-- The accounts that a committed push, or a change of SCIM's settings, has yet to reach.
CREATE TABLE pending_pushes (
    user_id   TEXT PRIMARY KEY,
    -- Of its event. NULL if the memberships are as they were.
    seq       BIGINT,
    -- NULL if it was an admin's change.
    pushed_at BIGINT,
    -- The push vouches for the person.
    confirms  BOOLEAN NOT NULL,
    -- The account's row in scim_links has to be made afresh.
    relinks   BOOLEAN NOT NULL
);
CREATE INDEX pending_relinks ON pending_pushes (user_id) WHERE relinks;

DROP INDEX seen_once;
