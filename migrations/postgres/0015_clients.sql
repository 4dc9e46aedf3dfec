-- An authorization counts only while its epoch is its application's. So all of an application's tokens end in one write.
ALTER TABLE applications ADD COLUMN epoch BIGINT NOT NULL DEFAULT 0;
ALTER TABLE authorizations ADD COLUMN epoch BIGINT NOT NULL DEFAULT 0;
-- When its generation last rose.
ALTER TABLE authorizations ADD COLUMN refreshed_at BIGINT;
