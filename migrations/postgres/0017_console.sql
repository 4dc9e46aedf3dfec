-- The start of what the user is called, in lower case and without accents. It is NULL in a row from before this column,
-- until the clean-up has written it, and `search` again with its form without accents.
ALTER TABLE users ADD COLUMN sort_name TEXT;
CREATE INDEX users_by_name ON users (sort_name, id);

-- The timeline's topics. A change of access that follows from an admin's change or a push is under `cause:` and the
-- number of that event. Any other, and the end of a session other than by signing out, is under `notable`.
-- The body is searched as text, since it can have an escaped NUL, which PostgreSQL's JSON refuses.
INSERT INTO audit_topics (topic, seq)
SELECT COALESCE('cause:' || substring(body FROM '"cause":[{]"type":"(?:request|policyChange|scim|restore)","eventSeq":([0-9]+)'),
                'notable'), seq
FROM audit_events WHERE type = 'access.changed';
INSERT INTO audit_topics (topic, seq)
SELECT 'notable', seq FROM audit_events WHERE type = 'session.ended' AND body NOT LIKE '%"cause":{"type":"signOut"%';
