-- How each rule has fared. One that has no row has never matched.
CREATE TABLE rule_usage (
    rule_id          TEXT PRIMARY KEY,
    -- The rule is older than this table, so when it first matched is not known.
    is_older         BOOLEAN NOT NULL DEFAULT FALSE,
    first_matched_at BIGINT,
    -- When it last stopped matching someone, and the most whom it had matched in the weeks before.
    last_lost_at     BIGINT,
    peak             BIGINT  NOT NULL DEFAULT 0,
    peak_at          BIGINT  NOT NULL DEFAULT 0
);
INSERT INTO rule_usage (rule_id, is_older) SELECT id, TRUE FROM rules;

-- How many of the access.changed events in each quarter of an hour have a gain, and how many a loss.
CREATE TABLE access_activity (
    quarter BIGINT PRIMARY KEY,
    gains   BIGINT NOT NULL,
    losses  BIGINT NOT NULL
);
INSERT INTO access_activity
SELECT at / 900000 * 900000,
       SUM(CASE WHEN body LIKE '%"gained":[{%' THEN 1 ELSE 0 END),
       SUM(CASE WHEN body LIKE '%"lost":[{%' THEN 1 ELSE 0 END)
FROM audit_events
WHERE type = 'access.changed' AND at > (SELECT MAX(quarter) FROM audit_activity) - 2678400000
GROUP BY 1;
