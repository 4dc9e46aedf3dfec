-- What has to stay true of the policy. Roles, groups and organisations are in the definition by id and by name.
CREATE TABLE guardrails (
    id         TEXT PRIMARY KEY,
    definition TEXT NOT NULL
);
