"""RFCs and the futures that back them."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from dashboards.source.panels import (
    LINK_COLUMNS,
    bars,
    board,
    columns,
    linked,
    number,
    rows,
)
from dashboards.source.queries import IN_CLASS, IN_DAYS, IN_FIRM, class_choices, firm_choices

_CHOSEN = f"{IN_DAYS} AND $__timeFilter_ms(ts) AND {IN_CLASS} AND {IN_FIRM}"

# One row for each executed RFC. `present` is empty while its futures window is open.
_RFCS = f"""(
    SELECT key, subject, class, venue, ts, firms,
        maxIf(toString(outcome), check = 'futures_present') AS present,
        maxIf(toString(outcome), check = 'futures_timing') AS timing,
        maxIf(toString(outcome), check = 'futures_sides') AS sides,
        maxIf(toString(outcome), check = 'futures_quantity') AS quantity,
        maxIf(toString(outcome), check = 'futures_contract') AS contract,
        maxIf(toString(outcome), check = 'futures_report') AS report,
        maxIf(evidence, check = 'futures_present') AS match,
        maxIf(evidence, check = 'futures_quantity') AS sizes,
        multiIf(countIf(outcome = 'fail' AND NOT advisory) > 0, 'fail',
            countIf(outcome = 'undetermined') > 0, 'undetermined',
            present = '', 'waiting', 'pass') AS overall,
        arrayMin(arrayMap(future -> abs(dateDiff('millisecond', ts,
            parseDateTime64BestEffort(JSONExtractString(future, 'ts'), 9))),
            JSONExtractArrayRaw(match, 'futures'))) / 1000 AS nearest
    FROM current_findings
    WHERE subject_type = 'cross' AND decision = '' AND {_CHOSEN}
    GROUP BY key, subject, class, venue, ts, firms
    HAVING countIf(check IN ('combo', 'futures_present')) > 0)"""

_ORPHANS = f"current_findings WHERE check = 'futures_orphan' AND outcome = 'fail' AND {_CHOSEN}"


def dashboard() -> Dashboard:
    panels = [
        number("RFCs", "Executed, and not busted.", f"SELECT count() AS rfcs FROM {_RFCS}"),
        number(
            "Without futures",
            "The window closed and nothing backs the cross. A late report can still clear it.",
            f"SELECT countIf(present = 'fail') AS rfcs FROM {_RFCS}",
            alarm="red",
        ),
        number(
            "Futures do not fit",
            "Futures were matched, but their timing, sides, quantity, contract or report fail.",
            f"""
            SELECT countIf(has([timing, sides, quantity, contract, report], 'fail')) AS rfcs
            FROM {_RFCS}""",
            alarm="red",
        ),
        number(
            "Futures without an RFC",
            "Futures whose link leads to no executed RFC that day.",
            f"SELECT count() AS futures FROM {_ORPHANS}",
            alarm="red",
        ),
        columns(
            "RFCs by outcome",
            "Over every check but the advisory ones. Waiting means that the window is still open.",
            f"""
            SELECT $__timeInterval(ts) AS time, countIf(overall = 'pass') AS pass,
                countIf(overall = 'waiting') AS waiting,
                countIf(overall = 'undetermined') AS undetermined, countIf(overall = 'fail') AS fail
            FROM {_RFCS} GROUP BY time ORDER BY time""",
        ),
        bars(
            "Nearest future",
            "RFCs by the time to their nearest matched future, before or after.",
            f"""
            WITH arrayCount(limit -> nearest > limit, [1, 5, 15, 30, 60]) AS band
            SELECT ['to 1 s', 'to 5 s', 'to 15 s', 'to 30 s', 'to 60 s', 'over 60 s'][band + 1]
                AS name, count() AS rfcs
            FROM {_RFCS} WHERE present = 'pass' GROUP BY band ORDER BY band""",
        ),
        bars(
            "Matched by",
            "A link is certain. Without one, futures are matched by time and parties.",
            f"""
            SELECT replaceAll(JSONExtractString(match, 'matched_by'), '_', ' ') AS name,
                count() AS rfcs
            FROM {_RFCS} WHERE present != '' GROUP BY name ORDER BY rfcs DESC, name""",
        ),
        linked(
            rows(
                "RFCs and their futures",
                "Up to 1,000, failures first. Hedge is the futures' exposure over the options'.",
                f"""
                SELECT ts AS traded, subject, class, arrayStringConcat(firms, ', ') AS parties,
                    overall, present, timing, sides, quantity, contract, report,
                    arrayStringConcat(arrayMap(future -> concat(
                        JSONExtractString(future, 'trade_id'), ': ',
                        JSONExtractRaw(future, 'contracts'), ' ',
                        JSONExtractString(future, 'symbol')
                    ), JSONExtractArrayRaw(match, 'futures')), ', ') AS futures,
                    if(present = 'pass', nearest, NULL) AS seconds,
                    round(JSONExtractFloat(sizes, 'futures_exposure')
                        / nullIf(JSONExtractFloat(sizes, 'options_exposure'), 0), 4) AS hedge,
                    {LINK_COLUMNS}
                FROM {_RFCS}
                ORDER BY indexOf(['fail', 'undetermined', 'waiting', 'pass'], overall), ts DESC
                LIMIT 1000""",
                coloured=(
                    "overall",
                    "present",
                    "timing",
                    "sides",
                    "quantity",
                    "contract",
                    "report",
                ),
            ).height(14)
        ),
        linked(
            rows(
                "Orphaned futures",
                "The newest 500 whose link leads to no executed RFC.",
                f"""
                SELECT ts AS traded, subject, class, arrayStringConcat(firms, ', ') AS parties,
                    reason, {LINK_COLUMNS}
                FROM {_ORPHANS} ORDER BY ts DESC LIMIT 500""",
            ).height(7)
        ),
    ]
    page = board("cleancross-rfc", "RFC and futures matching", "Is each RFC backed by futures?")
    for panel in panels:
        page.with_panel(panel)
    return page.refresh("30s").variables([class_choices(), firm_choices()])
