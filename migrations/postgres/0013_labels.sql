-- Names for people to read in place of a claim's values. No rule reads them.
CREATE TABLE labels (
    provider_id TEXT NOT NULL REFERENCES providers ON DELETE CASCADE,
    claim_path  TEXT NOT NULL,
    -- The value, case-folded.
    value_key   TEXT NOT NULL,
    value       TEXT NOT NULL,
    label       TEXT NOT NULL,
    source      TEXT NOT NULL CHECK (source IN ('typed', 'file', 'scim')),
    PRIMARY KEY (provider_id, claim_path, value_key)
);
-- The seq of the event with which a label last changed.
ALTER TABLE state ADD COLUMN labels_version BIGINT NOT NULL DEFAULT 0;

INSERT INTO labels (provider_id, claim_path, value_key, value, label, source)
SELECT r.provider_id, CAST(c.settings AS json) ->> 'groupClaim', lower(external_id), external_id,
       substr(CAST(attributes AS json) ->> 'displayName', 1, 256), 'scim'
FROM scim_resources r JOIN scim_connections c ON c.provider_id = r.provider_id
WHERE kind = 'Group' AND length(external_id) BETWEEN 1 AND 256 AND lower(external_id) <> name_key
  AND attributes NOT LIKE '%u0000%'
ON CONFLICT DO NOTHING;
