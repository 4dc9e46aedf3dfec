-- What each user's claims have lately lost or gained, at the paths that rules read. The empty value stands for the claim
-- as a whole. With both times, it was lost and has come back. A row goes after some days, unless a drift needs it.
CREATE TABLE claim_moves (
    provider_id TEXT    NOT NULL REFERENCES providers ON DELETE CASCADE,
    claim_path  TEXT    NOT NULL,
    value       TEXT    NOT NULL,
    user_id     TEXT    NOT NULL REFERENCES users ON DELETE CASCADE,
    lost_at     BIGINT,
    gained_at   BIGINT,
    -- The rest are about the loss.
    is_pushed   BOOLEAN NOT NULL DEFAULT FALSE,
    with_claim  BOOLEAN NOT NULL DEFAULT FALSE,
    sole_value  TEXT,
    -- Of the access.changed event, if there was one.
    event_seq   BIGINT,
    PRIMARY KEY (provider_id, claim_path, value, user_id)
);
CREATE INDEX claim_moves_user ON claim_moves (user_id);

-- The changes at a provider that have been noticed. Each is an alert while it is open and some rule feels it.
CREATE TABLE drifts (
    id          TEXT PRIMARY KEY,
    provider_id TEXT    NOT NULL REFERENCES providers ON DELETE CASCADE,
    claim_path  TEXT    NOT NULL,
    value       TEXT    NOT NULL,
    lifts_deny  BOOLEAN NOT NULL,
    -- The value's new name.
    successor   TEXT,
    state       TEXT    NOT NULL CHECK (state IN ('open', 'dismissed', 'recovered', 'withdrawn')),
    began_at    BIGINT  NOT NULL,
    raised_at   BIGINT  NOT NULL,
    ended_at    BIGINT,
    UNIQUE (provider_id, claim_path, value, lifts_deny)
);

-- Each role or group that someone gained when their claims stopped matching a deny.
CREATE TABLE lifted_denies (
    drift_id  TEXT   NOT NULL REFERENCES drifts ON DELETE CASCADE,
    user_id   TEXT   NOT NULL REFERENCES users ON DELETE CASCADE,
    rule_id   TEXT   NOT NULL,
    target_id TEXT   NOT NULL,
    lifted_at BIGINT NOT NULL,
    event_seq BIGINT,
    PRIMARY KEY (drift_id, user_id, rule_id, target_id)
);
CREATE INDEX lifted_denies_user ON lifted_denies (user_id);
