-- Flags are 0 or 1. What was stored before this format counts as asked for, so it never goes by itself.

-- Made along with something else, and removed when nothing uses it any more.
ALTER TABLE probes ADD COLUMN is_automatic BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN is_automatic BIGINT NOT NULL DEFAULT 0;
-- When one of those last lost a user.
ALTER TABLE probes ADD COLUMN released_ms BIGINT;
ALTER TABLE jobs ADD COLUMN released_ms BIGINT;
-- Kept whatever its age and its users.
ALTER TABLE jobs ADD COLUMN is_pinned BIGINT NOT NULL DEFAULT 0;

-- The Slurm job that it waits for, runs in or last ran in, and while it waits, why.
ALTER TABLE jobs ADD COLUMN slurm_id TEXT;
ALTER TABLE jobs ADD COLUMN slurm_reason TEXT;

-- What the job will store, which counts against its owner's quota from the start.
ALTER TABLE queue ADD COLUMN stored_bytes BIGINT NOT NULL DEFAULT 0;
-- It has run for too long to stay on a server that has a cluster.
ALTER TABLE queue ADD COLUMN is_long BIGINT NOT NULL DEFAULT 0;

CREATE INDEX jobs_by_owner ON jobs (owner);
