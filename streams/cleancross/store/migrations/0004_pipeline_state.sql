-- How far the store has got on each tape partition. It is written after the rows that it covers,
-- so a store that was lost or restored says by itself where to refill from.
CREATE TABLE IF NOT EXISTS sink_progress
(
    cluster_id String,
    prefix String,
    partition Int32,
    body String COMMENT 'topic ids, offsets and event times, as JSON',
    version Int64
)
ENGINE = ReplacingMergeTree(version)
ORDER BY (cluster_id, prefix, partition)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1;

-- Spans of event time in which the archive may lack events, for the classes of one tape partition.
-- A span that ends before it starts has been filled.
CREATE TABLE IF NOT EXISTS gaps
(
    feed LowCardinality(String),
    since Int64 COMMENT 'nanoseconds since 1970; 0 is the start',
    until Int64 COMMENT 'inclusive',
    cause String,
    partition Int32,
    partitions Int32 COMMENT 'of the tape at that time',
    version Int64
)
ENGINE = ReplacingMergeTree(version)
ORDER BY (feed, since, partitions, partition)
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1;
