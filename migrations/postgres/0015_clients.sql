-- An authorization counts only while its epoch is its application's. So all of an application's tokens end in one write.
ALTER TABLE applications ADD COLUMN epoch BIGINT NOT NULL DEFAULT 0;
ALTER TABLE authorizations ADD COLUMN epoch BIGINT NOT NULL DEFAULT 0;
-- When its generation last rose.
ALTER TABLE authorizations ADD COLUMN refreshed_at BIGINT;

-- Roughly how long the names of the user's roles and groups are together, if that is over 1,500 bytes. It finds those
-- whose tokens are the largest.
ALTER TABLE users ADD COLUMN held_bytes BIGINT;
UPDATE users SET held_bytes = held.bytes
FROM (
    SELECT h.user_id, SUM(LENGTH(COALESCE(r.name, g.name, '')) + 3) AS bytes
    FROM holdings h LEFT JOIN roles r ON r.id = h.target_id LEFT JOIN groups g ON g.id = h.target_id
    WHERE h.held_until IS NULL GROUP BY h.user_id
) AS held
WHERE held.user_id = users.id AND held.bytes > 1500;
CREATE INDEX users_holding_most ON users (held_bytes) WHERE held_bytes IS NOT NULL;
