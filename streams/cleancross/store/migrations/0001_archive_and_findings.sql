-- Delivery is at least once, so every table is keyed such that a repeated row replaces itself.
-- Merging happens later: read the views, or add FINAL.
-- `arrival` numbers the records in the order they were read, and breaks ties among equal times.

-- NBBO (venue is empty) and venues' top of book (sizes are Priority Customer contracts).
-- A price of zero is no bid or no offer, and a size of -1 is unknown.
CREATE TABLE IF NOT EXISTS quotes
(
    trading_day Date,
    class LowCardinality(String),
    venue LowCardinality(String),
    series LowCardinality(String) CODEC(ZSTD(1)),
    ts DateTime64(9, 'America/New_York') CODEC(Delta, ZSTD(1)),
    arrival Int64 CODEC(Delta, ZSTD(1)),
    bid_e4 Int64 COMMENT 'ten-thousandths of a dollar' CODEC(Delta, ZSTD(1)),
    ask_e4 Int64 COMMENT 'ten-thousandths of a dollar' CODEC(Delta, ZSTD(1)),
    bid_size Int32 CODEC(T64, ZSTD(1)),
    ask_size Int32 CODEC(T64, ZSTD(1)),
    bid Decimal(18, 4) ALIAS toDecimal64(toDecimal128(bid_e4, 4) / 10000, 4),
    ask Decimal(18, 4) ALIAS toDecimal64(toDecimal128(ask_e4, 4) / 10000, 4)
)
ENGINE = ReplacingMergeTree
PARTITION BY trading_day
ORDER BY (class, venue, series, ts, arrival);

CREATE VIEW IF NOT EXISTS nbbo AS
SELECT
    trading_day, class, series, ts, arrival,
    nullIf(q.bid, 0) AS bid,
    nullIf(q.ask, 0) AS ask,
    nullIf(q.bid_size, -1) AS bid_size,
    nullIf(q.ask_size, -1) AS ask_size
FROM quotes AS q FINAL
WHERE venue = '';

CREATE VIEW IF NOT EXISTS book AS
SELECT
    trading_day, class, venue, series, ts, arrival,
    nullIf(q.bid, 0) AS bid,
    nullIf(q.ask, 0) AS ask,
    nullIf(bid_size, -1) AS bid_customer_size,
    nullIf(ask_size, -1) AS ask_customer_size
FROM quotes AS q FINAL
WHERE venue != '';

-- Trading days whose quotes were dropped by the retention setting.
CREATE TABLE IF NOT EXISTS quote_expiries
(
    trading_day Date,
    expired_at DateTime64(9, 'America/New_York')
)
ENGINE = ReplacingMergeTree(expired_at)
ORDER BY trading_day;

-- Every event other than a quote, as it was read: repeats and superseded revisions too.
CREATE TABLE IF NOT EXISTS events
(
    trading_day Date,
    class LowCardinality(String),
    ts DateTime64(9, 'America/New_York') CODEC(Delta, ZSTD(1)),
    arrival Int64 CODEC(Delta, ZSTD(1)),
    type LowCardinality(String),
    kind LowCardinality(String) COMMENT 'of a cross, or the feed of a heartbeat',
    venue LowCardinality(String),
    id String COMMENT 'cross_id, order_id or trade_id' CODEC(ZSTD(1)),
    link_id String CODEC(ZSTD(1)),
    revision Int32,
    status LowCardinality(String),
    firms Array(String) CODEC(ZSTD(1)),
    series Array(String) COMMENT 'or the symbol of a futures trade' CODEC(ZSTD(1)),
    gtc Bool,
    post_only Bool,
    digest UInt64 COMMENT 'equal for equal events, however they were spelt',
    body String COMMENT 'the event as JSON' CODEC(ZSTD(1)),
    raw String COMMENT 'the bytes of the source, where they differ from body' CODEC(ZSTD(1)),
    source LowCardinality(String) COMMENT 'file or topic',
    partition Nullable(Int32),
    position Int64 COMMENT 'line, row or offset' CODEC(Delta, ZSTD(1)),
    row Nullable(Int32),
    INDEX by_id id TYPE bloom_filter GRANULARITY 1,
    INDEX by_link link_id TYPE bloom_filter GRANULARITY 1,
    INDEX by_firm firms TYPE bloom_filter GRANULARITY 1,
    INDEX by_series series TYPE bloom_filter GRANULARITY 1,
    INDEX by_type type TYPE set(0) GRANULARITY 1,
    INDEX by_gtc gtc TYPE minmax GRANULARITY 1
)
ENGINE = ReplacingMergeTree
PARTITION BY toYear(trading_day)
ORDER BY (class, trading_day, ts, arrival, digest)
SETTINGS index_granularity = 2048;

-- Without exact repeats: the first copy of each event.
CREATE VIEW IF NOT EXISTS current_events AS
SELECT
    trading_day, class, ts, min(e.arrival) AS arrival,
    type, kind, venue, id, link_id, revision, status, firms, series, gtc, post_only, digest,
    argMin(e.body, e.arrival) AS body,
    argMin(e.raw, e.arrival) AS raw,
    argMin(e.source, e.arrival) AS source,
    argMin(e.partition, e.arrival) AS partition,
    argMin(e.position, e.arrival) AS position,
    argMin(e.row, e.arrival) AS row
FROM events AS e
GROUP BY
    trading_day, class, ts,
    type, kind, venue, id, link_id, revision, status, firms, series, gtc, post_only, digest;

-- What each batch showed of each feed in each second. It outlives the quotes.
CREATE TABLE IF NOT EXISTS feed_activity
(
    trading_day Date,
    class LowCardinality(String),
    feed LowCardinality(String) COMMENT 'nbbo, book, orders, futures or reference',
    type LowCardinality(String),
    venue LowCardinality(String),
    first_ts DateTime64(9, 'America/New_York') CODEC(Delta, ZSTD(1)),
    last_ts DateTime64(9, 'America/New_York') CODEC(Delta, ZSTD(1)),
    count Int64 CODEC(T64, ZSTD(1)),
    arrival Int64 COMMENT 'of the first of these records' CODEC(Delta, ZSTD(1)),
    stored_at DateTime64(9, 'America/New_York') CODEC(Delta, ZSTD(1))
)
ENGINE = ReplacingMergeTree(stored_at)
PARTITION BY toYear(trading_day)
ORDER BY (trading_day, class, feed, type, venue, first_ts, arrival);

CREATE VIEW IF NOT EXISTS feed_seconds AS
SELECT
    trading_day, class, feed, venue,
    toStartOfSecond(a.first_ts) AS second,
    min(a.first_ts) AS first_ts,
    max(a.last_ts) AS last_ts,
    sumIf(count, type != 'heartbeat') AS events,
    sumIf(count, type = 'heartbeat') AS heartbeats
FROM feed_activity AS a FINAL
GROUP BY trading_day, class, feed, venue, second;

-- The highest version of a subject's check stands.
CREATE TABLE IF NOT EXISTS findings
(
    trading_day Date,
    class LowCardinality(String),
    key String COMMENT 'names the subject across venues and days; also its alert_id',
    subject String,
    subject_type LowCardinality(String),
    ts DateTime64(9, 'America/New_York'),
    venue LowCardinality(String),
    firms Array(String),
    series Array(String),
    check LowCardinality(String),
    outcome LowCardinality(String),
    rule LowCardinality(String),
    reason String CODEC(ZSTD(1)),
    severity LowCardinality(String) COMMENT 'empty unless it failed',
    advisory Bool,
    marginal Bool,
    decision LowCardinality(String) COMMENT 'execute or cancel for a proposed cross, else empty',
    rulebook LowCardinality(String),
    withdrawn Bool,
    body String COMMENT 'the finding as JSON' CODEC(ZSTD(1)),
    version Int64,
    stored_at DateTime64(9, 'America/New_York')
)
ENGINE = ReplacingMergeTree(version)
PARTITION BY toYear(trading_day)
ORDER BY (trading_day, class, key, check)
SETTINGS index_granularity = 1024;

CREATE VIEW IF NOT EXISTS current_findings AS
SELECT
    trading_day, class, key, subject, subject_type, ts, venue, firms, series,
    check, outcome, rule, reason, severity, advisory, marginal, decision, rulebook,
    JSONExtractRaw(body, 'evidence') AS evidence,
    JSONExtractRaw(body, 'policy') AS policy,
    body, version, stored_at
FROM findings FINAL
WHERE NOT withdrawn;

-- The overrides behind each rulebook version that findings name, if it has any.
CREATE TABLE IF NOT EXISTS rulebooks
(
    version String,
    overrides String COMMENT 'the [rulebook] section, as JSON'
)
ENGINE = ReplacingMergeTree
ORDER BY version;

-- Every revision of every alert.
CREATE TABLE IF NOT EXISTS alerts
(
    trading_day Date,
    class LowCardinality(String),
    alert_id String,
    revision Int32,
    status LowCardinality(String) COMMENT 'raised, revised or withdrawn',
    cause String,
    subject String,
    subject_type LowCardinality(String),
    ts DateTime64(9, 'America/New_York'),
    venue LowCardinality(String),
    firms Array(String),
    series Array(String),
    severity LowCardinality(String),
    advisory Bool,
    checks Array(String),
    reasons Array(String) CODEC(ZSTD(1)),
    raised_at DateTime64(9, 'America/New_York'),
    updated_at DateTime64(9, 'America/New_York'),
    body String COMMENT 'the alert as JSON' CODEC(ZSTD(1)),
    version Int64,
    stored_at DateTime64(9, 'America/New_York')
)
ENGINE = ReplacingMergeTree(version)
PARTITION BY toYear(trading_day)
ORDER BY (trading_day, class, alert_id, revision)
SETTINGS index_granularity = 1024;

CREATE VIEW IF NOT EXISTS alert_revisions AS
SELECT * FROM alerts FINAL;

-- The latest revision of each alert, which may say that it is withdrawn.
CREATE VIEW IF NOT EXISTS current_alerts AS
SELECT * FROM alerts FINAL
WHERE (alert_id, revision) IN (SELECT alert_id, max(revision) FROM alerts GROUP BY alert_id);

CREATE TABLE IF NOT EXISTS health_alerts
(
    alert_id String,
    revision Int32,
    status LowCardinality(String) COMMENT 'raised or withdrawn',
    subject String COMMENT 'the feed, topic or partition',
    condition LowCardinality(String),
    severity LowCardinality(String),
    reason String,
    raised_at DateTime64(9, 'America/New_York'),
    updated_at DateTime64(9, 'America/New_York'),
    body String COMMENT 'the alert as JSON' CODEC(ZSTD(1)),
    version Int64,
    stored_at DateTime64(9, 'America/New_York')
)
ENGINE = ReplacingMergeTree(version)
ORDER BY (alert_id, revision);

CREATE VIEW IF NOT EXISTS current_health_alerts AS
SELECT * FROM health_alerts FINAL
WHERE (alert_id, revision) IN (SELECT alert_id, max(revision) FROM health_alerts GROUP BY alert_id);

CREATE TABLE IF NOT EXISTS rejects
(
    reject_id String COMMENT 'a digest of the place and the bytes',
    source LowCardinality(String) COMMENT 'file or topic',
    partition Nullable(Int32),
    position Int64 COMMENT 'line, row or offset',
    row Nullable(Int32),
    reason String CODEC(ZSTD(1)),
    raw String COMMENT 'the bytes as they came, which need not be text' CODEC(ZSTD(1)),
    stored_at DateTime64(9, 'America/New_York')
)
ENGINE = ReplacingMergeTree
ORDER BY (source, position, reject_id)
SETTINGS index_granularity = 1024;

-- Rejects that were mended and sent again.
CREATE TABLE IF NOT EXISTS resent_rejects
(
    reject_id String,
    resent_at DateTime64(9, 'America/New_York')
)
ENGINE = ReplacingMergeTree(resent_at)
ORDER BY reject_id;

CREATE VIEW IF NOT EXISTS current_rejects AS
SELECT *, reject_id IN (SELECT reject_id FROM resent_rejects) AS resent
FROM rejects FINAL;

-- Increments, each written once by an origin (a tape partition or a file) at a version.
CREATE TABLE IF NOT EXISTS tallies
(
    source LowCardinality(String) COMMENT 'file or topic',
    origin LowCardinality(String),
    version Int64 CODEC(Delta, ZSTD(1)),
    read Int64,
    accepted Int64,
    duplicate Int64,
    rejected Int64,
    stored_at DateTime64(9, 'America/New_York') CODEC(Delta, ZSTD(1))
)
ENGINE = ReplacingMergeTree
ORDER BY (source, origin, version);

CREATE VIEW IF NOT EXISTS reconciliation AS
SELECT
    source,
    sum(t.read) AS read,
    sum(t.accepted) AS accepted,
    sum(t.duplicate) AS duplicate,
    sum(t.rejected) AS rejected,
    toBool(read = accepted + duplicate + rejected) AS reconciles,
    max(t.stored_at) AS stored_at
FROM tallies AS t FINAL
GROUP BY source;

-- Orders that passed a check, as increments. Totals replace all lower versions of a class and day.
CREATE TABLE IF NOT EXISTS order_passes
(
    trading_day Date,
    class LowCardinality(String),
    check LowCardinality(String),
    origin LowCardinality(String),
    version Int64 CODEC(Delta, ZSTD(1)),
    is_total Bool,
    count Int64
)
ENGINE = ReplacingMergeTree
ORDER BY (trading_day, class, check, origin, version, is_total);

CREATE VIEW IF NOT EXISTS current_order_passes AS
SELECT p.trading_day AS trading_day, p.class AS class, p.check AS check, sum(p.count) AS count
FROM order_passes AS p FINAL
LEFT JOIN
(
    SELECT trading_day, class, true AS recounted, max(version) AS version
    FROM order_passes
    WHERE is_total
    GROUP BY trading_day, class
) AS t ON p.trading_day = t.trading_day AND p.class = t.class
WHERE NOT t.recounted OR p.version > t.version OR (p.version = t.version AND p.is_total)
GROUP BY p.trading_day, p.class, p.check
HAVING count != 0;

-- Files by content, so that loading one again gives its rows the same arrival numbers.
CREATE TABLE IF NOT EXISTS loads
(
    digest String,
    source String,
    description String COMMENT 'what the file was taken to be',
    bytes Int64,
    arrival Int64 COMMENT 'of its first record',
    read Int64,
    finished Bool COMMENT 'its events and the findings on them are stored',
    judged_by String COMMENT 'the policy and rulebook, as JSON',
    stored_at DateTime64(9, 'America/New_York')
)
ENGINE = ReplacingMergeTree(stored_at)
ORDER BY digest;

CREATE VIEW IF NOT EXISTS current_loads AS
SELECT * FROM loads FINAL;
