-- From this format on, a recording's document also holds its notes, tags, layers and lineage. These tables find it by them.

CREATE TABLE recording_tags (
    recording_id TEXT NOT NULL REFERENCES recordings (id) ON DELETE CASCADE,
    name TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (recording_id, name)
);
CREATE INDEX recording_tags_by_name ON recording_tags (name, value);

-- The id, name, notes and tags in lower case. The two databases fold letters differently, so the program fills this in
-- for the recordings that it finds without one.
CREATE TABLE recording_texts (
    recording_id TEXT PRIMARY KEY REFERENCES recordings (id) ON DELETE CASCADE,
    folded TEXT NOT NULL
);
