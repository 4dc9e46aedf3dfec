-- When the provider last vouched for the user in a token, and when in a push.
ALTER TABLE users ADD COLUMN confirmed_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE users ADD COLUMN pushed_at BIGINT;
UPDATE users SET confirmed_at = COALESCE(
    (SELECT CAST(substring(origin FROM '"fetchedAt":([0-9]+)') AS BIGINT) FROM user_claims WHERE user_id = users.id),
    last_sign_in_at
);
UPDATE users SET pushed_at = (
    SELECT MAX(r.updated_at) FROM scim_links l JOIN scim_resources r
    ON r.provider_id = l.provider_id AND r.kind = 'User' AND r.external_id = l.external_id
    WHERE l.user_id = users.id
      AND NOT EXISTS (SELECT 1 FROM scim_departed d WHERE d.provider_id = l.provider_id AND d.external_id = l.external_id)
) WHERE id IN (SELECT user_id FROM scim_links);
