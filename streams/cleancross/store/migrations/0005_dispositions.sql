-- A closing says what the alert turned out to be. Earlier entries keep their hashes, and their
-- empty disposition reads as `unspecified`.
ALTER TABLE case_history ADD COLUMN IF NOT EXISTS disposition LowCardinality(String)
    COMMENT 'of a closed, pending or approved entry' AFTER assignee;

-- The last status that a person gave each case, and its assignee. A closing that needs a second
-- person is `pending` until it is `approved` or `rejected`. A report's sign-off is in the same
-- history, and is not a case.
CREATE OR REPLACE VIEW case_decisions AS
WITH action NOT IN ('assigned', 'noted', 'reopened') AS decides
SELECT
    alert_id,
    argMaxIf(
        transform(toString(action), ['approved', 'rejected'], ['closed', 'investigating']),
        (height, at, hash), decides
    ) AS decision,
    argMaxIf(revision, (height, at, hash), decides) AS decided_revision,
    argMaxIf(h.assignee, (height, at, hash), action = 'assigned') AS assignee,
    argMaxIf(toString(h.disposition), (height, at, hash), decides) AS disposition
FROM case_history AS h
WHERE action != 'signed_off'
GROUP BY alert_id;

-- A closed or pending case is open again once its alert has gained a failure that the closer did
-- not see.
CREATE OR REPLACE VIEW current_cases AS
SELECT
    d.alert_id AS alert_id,
    CAST(d.decision IN ('closed', 'pending') AND g.revision > d.decided_revision AS Bool)
        AS reopened,
    if(reopened OR d.decision = '', 'open', d.decision) AS status,
    d.assignee AS assignee,
    multiIf(status NOT IN ('closed', 'pending'), '', d.disposition = '', 'unspecified', d.disposition)
        AS disposition
FROM case_decisions AS d
LEFT JOIN (SELECT alert_id, max(revision) AS revision FROM alert_gains GROUP BY alert_id) AS g
    ON d.alert_id = g.alert_id;

-- Each alert with its case. A withdrawn alert leaves the queue unless someone has taken it up.
-- `raised_at` is that of the first revision, so it never changes.
CREATE OR REPLACE VIEW alert_queue AS
SELECT
    a.alert_id AS alert_id, a.revision AS revision, a.trading_day AS trading_day, a.class AS class,
    a.subject AS subject, a.subject_type AS subject_type, a.ts AS ts, a.venue AS venue,
    a.firms AS firms, a.series AS series, a.severity AS severity, a.advisory AS advisory,
    a.checks AS checks, a.reasons AS reasons, latest.queued_at AS queued_at,
    CAST(a.status = 'withdrawn' AS Bool) AS withdrawn,
    multiIf(c.status NOT IN ('', 'open'), c.status, withdrawn, 'withdrawn', 'open') AS status,
    c.reopened AS reopened, c.assignee AS assignee, c.disposition AS disposition,
    latest.raised_at AS raised_at
FROM alerts AS a FINAL
INNER JOIN
(
    SELECT
        alert_id, max(r.revision) AS revision, min(stored_at) AS queued_at,
        argMin(r.raised_at, r.revision) AS raised_at
    FROM alerts AS r
    GROUP BY alert_id
) AS latest ON a.alert_id = latest.alert_id AND a.revision = latest.revision
LEFT JOIN current_cases AS c ON a.alert_id = c.alert_id;

-- Subjects that some check could not judge, in the columns of `alert_queue` but for `revision` and
-- `raised_at`.
CREATE OR REPLACE VIEW undetermined_queue AS
SELECT
    u.key AS alert_id, u.trading_day AS trading_day, u.class AS class,
    u.subject AS subject, u.subject_type AS subject_type, u.ts AS ts, u.venue AS venue,
    u.firms AS firms, u.series AS series, '' AS severity, false AS advisory,
    u.checks AS checks, u.reasons AS reasons, u.queued_at AS queued_at, false AS withdrawn,
    if(c.status = '', 'open', c.status) AS status,
    c.reopened AS reopened, c.assignee AS assignee, c.disposition AS disposition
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
