-- When the provider last vouched for the user in a token, and when in a push.
ALTER TABLE users ADD COLUMN confirmed_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE users ADD COLUMN pushed_at BIGINT;
UPDATE users SET confirmed_at = COALESCE(
    (SELECT CAST(substring(origin FROM '"fetchedAt":([0-9]+)') AS BIGINT) FROM user_claims WHERE user_id = users.id),
    last_sign_in_at
);
