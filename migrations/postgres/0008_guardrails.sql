-- What has to stay true of the policy. Roles, groups and organisations are in the definition by id and by name.
CREATE TABLE guardrails (
    id         TEXT PRIMARY KEY,
    definition TEXT NOT NULL
);

-- How to get from each recent version of the policy to the one before, for as long as a user has yet to be evaluated
-- under it.
CREATE TABLE policy_undo (
    version BIGINT PRIMARY KEY,
    at      BIGINT NOT NULL,
    undo    TEXT NOT NULL
);
