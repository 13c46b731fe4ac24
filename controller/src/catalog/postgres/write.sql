-- One write, in one statement, so that it takes one round trip to the database. It changes nothing
-- unless the head is at epoch $1 and stamp $2. $3 is the new stamp, $4 to $6 are the rows, $7 is
-- the same for the log, and $8 is how many writes the log keeps.
WITH head AS (
    UPDATE planaria_head SET position = position + 1, stamp = $3
    WHERE epoch = $1 AND stamp = $2
    RETURNING position
), edits AS (
    SELECT edit.* FROM head, unnest($4, $5, $6) AS edit(part, key, value)
), deleted AS (
    DELETE FROM planaria_catalog AS old USING edits
    WHERE edits.value IS NULL AND old.part = edits.part AND old.key = edits.key
), stored AS (
    INSERT INTO planaria_catalog SELECT * FROM edits WHERE value IS NOT NULL
    ON CONFLICT (part, key) DO UPDATE SET value = excluded.value
    -- No write lowers the format, which is one byte.
    WHERE excluded.part <> 0 OR excluded.key <> 'format' OR excluded.value > planaria_catalog.value
), trimmed AS (
    DELETE FROM planaria_log WHERE position = (SELECT position FROM head) - $8
)
INSERT INTO planaria_log SELECT position, $2, $3, $7 FROM head
