-- Controllers that start together would otherwise collide in making these.
SELECT pg_advisory_xact_lock(hashtext('planaria'));

-- The rows of every table that a catalog file has, and the secrets.
CREATE TABLE IF NOT EXISTS planaria_catalog (
    part smallint,
    key bytea,
    value bytea NOT NULL,
    PRIMARY KEY (part, key)
);

-- The last write. Each write locks this row at its own epoch, which is the fence. A stamp is random,
-- so that a database that has gone back in time cannot be taken for the one that it was.
CREATE TABLE IF NOT EXISTS planaria_head (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    epoch bigint NOT NULL DEFAULT 0,
    position bigint NOT NULL DEFAULT 0,
    stamp bigint NOT NULL DEFAULT 0
);

-- The latest writes, for the standbys to follow.
CREATE TABLE IF NOT EXISTS planaria_log (
    position bigint PRIMARY KEY,
    previous_stamp bigint NOT NULL,
    stamp bigint NOT NULL,
    edits bytea NOT NULL
);

-- It is apart from the head, so that a long write does not hold up its renewal.
CREATE TABLE IF NOT EXISTS planaria_lease (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    epoch bigint NOT NULL DEFAULT 0,
    holder bigint NOT NULL DEFAULT 0,
    expires timestamptz NOT NULL DEFAULT '-infinity'
);

-- Every running controller, and how the others pass requests on to it.
CREATE TABLE IF NOT EXISTS planaria_controllers (
    id bigint PRIMARY KEY,
    http text,
    s3 text,
    certificate bytea,
    expires timestamptz NOT NULL
);

INSERT INTO planaria_head SELECT WHERE NOT EXISTS (SELECT FROM planaria_head);
INSERT INTO planaria_lease SELECT WHERE NOT EXISTS (SELECT FROM planaria_lease);
