-- What analysts did, as a hash chain. Rows are only ever added, and none replaces another.
CREATE TABLE IF NOT EXISTS case_history
(
    alert_id String COMMENT 'the key of the subject, which need not have an alert',
    revision Int32 COMMENT 'of the alert, as the actor saw it; 0 if there was none',
    action LowCardinality(String) COMMENT 'a status, or assigned, noted or reopened',
    assignee String,
    note String,
    actor String,
    via String,
    at DateTime64(9, 'America/New_York'),
    height Int64 COMMENT 'one more than the highest of the parents',
    parents Array(String),
    version Int32 COMMENT 'of the hashed format',
    hash String
)
ENGINE = MergeTree
ORDER BY (alert_id, height, at, hash);

-- The last status that a person gave each case, and its assignee.
CREATE VIEW IF NOT EXISTS case_decisions AS
WITH action IN ('open', 'investigating', 'escalated', 'closed') AS decides
SELECT
    alert_id,
    argMaxIf(toString(action), (height, at, hash), decides) AS decision,
    argMaxIf(revision, (height, at, hash), decides) AS decided_revision,
    argMaxIf(h.assignee, (height, at, hash), action = 'assigned') AS assignee
FROM case_history AS h
GROUP BY alert_id;

-- The revisions at which an alert gained a failing check or grew more severe, of those alerts
-- that can have a revision newer than a closing.
CREATE VIEW IF NOT EXISTS alert_gains AS
SELECT alert_id, revision, cause, stored_at
FROM
(
    SELECT
        alert_id, revision, cause, stored_at, checks,
        indexOf(['low', 'medium', 'high'], toString(severity)) AS gravity,
        lagInFrame(checks) OVER revisions AS checks_before,
        lagInFrame(gravity) OVER revisions AS gravity_before
    FROM alerts FINAL
    WHERE alert_id IN
    (
        SELECT alert_id FROM alerts WHERE revision > 1
        UNION ALL
        SELECT alert_id FROM case_history WHERE action = 'closed' AND revision = 0
    )
    WINDOW revisions AS (PARTITION BY alert_id ORDER BY revision)
)
WHERE notEmpty(checks) AND (NOT hasAll(checks_before, checks) OR gravity > gravity_before);

-- A closed case is open again once its alert has gained a failure that the closer did not see.
CREATE VIEW IF NOT EXISTS current_cases AS
SELECT
    d.alert_id AS alert_id,
    CAST(d.decision = 'closed' AND g.revision > d.decided_revision AS Bool) AS reopened,
    if(reopened OR d.decision = '', 'open', d.decision) AS status,
    d.assignee AS assignee
FROM case_decisions AS d
LEFT JOIN (SELECT alert_id, max(revision) AS revision FROM alert_gains GROUP BY alert_id) AS g
    ON d.alert_id = g.alert_id;

-- Each alert with its case. A withdrawn alert leaves the queue unless someone has taken it up.
CREATE VIEW IF NOT EXISTS alert_queue AS
SELECT
    a.alert_id AS alert_id, a.revision AS revision, a.trading_day AS trading_day, a.class AS class,
    a.subject AS subject, a.subject_type AS subject_type, a.ts AS ts, a.venue AS venue,
    a.firms AS firms, a.series AS series, a.severity AS severity, a.advisory AS advisory,
    a.checks AS checks, a.reasons AS reasons, latest.queued_at AS queued_at,
    CAST(a.status = 'withdrawn' AS Bool) AS withdrawn,
    multiIf(c.status NOT IN ('', 'open'), c.status, withdrawn, 'withdrawn', 'open') AS status,
    c.reopened AS reopened, c.assignee AS assignee
FROM alerts AS a FINAL
INNER JOIN
(
    SELECT alert_id, max(revision) AS revision, min(stored_at) AS queued_at
    FROM alerts
    GROUP BY alert_id
) AS latest ON a.alert_id = latest.alert_id AND a.revision = latest.revision
LEFT JOIN current_cases AS c ON a.alert_id = c.alert_id;

-- Subjects that some check could not judge, in the columns of `alert_queue`.
CREATE VIEW IF NOT EXISTS undetermined_queue AS
SELECT
    u.key AS alert_id, u.trading_day AS trading_day, u.class AS class,
    u.subject AS subject, u.subject_type AS subject_type, u.ts AS ts, u.venue AS venue,
    u.firms AS firms, u.series AS series, '' AS severity, false AS advisory,
    u.checks AS checks, u.reasons AS reasons, u.queued_at AS queued_at, false AS withdrawn,
    if(c.status = '', 'open', c.status) AS status,
    c.reopened AS reopened, c.assignee AS assignee
FROM
(
    SELECT
        trading_day, class, key,
        any(f.subject) AS subject, any(f.subject_type) AS subject_type, any(f.ts) AS ts,
        any(f.venue) AS venue, any(f.firms) AS firms, any(f.series) AS series,
        groupArray(toString(check)) AS checks, groupArray(reason) AS reasons,
        min(stored_at) AS queued_at
    FROM findings AS f FINAL
    WHERE outcome = 'undetermined' AND NOT withdrawn AND decision = ''
    GROUP BY trading_day, class, key
) AS u
LEFT JOIN current_cases AS c ON u.key = c.alert_id;
