"""How like alerts were closed. They are like if their checks, firms and patterns are the same.

A pattern is a reason without its particulars, such as "# traded at #, # above the # offer". The
SQL here is over the columns of `alert_queue` and `undetermined_queue`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cleancross.investigation.cases import CaseSettings
from cleancross.investigation.users import names_any
from cleancross.store import Store
from cleancross.store.sql import literal

LATEST_SHOWN = 5

# An OSI symbol, or any word with a digit in it.
_PARTICULAR = r"[A-Z0-9]+ \d{6}[CP]\d{8}|[\w./:+-]*\d(?:[\w./:,+-]*\w)?"
_LIST = r"#(?:, #)* (?:and|or) #"


# The subject's own id and its firms are particulars too, though they may have no digit.
_UNNAMED = """arrayFold((text, name) -> replaceAll(text, name, '#'),
    arrayFilter(name -> NOT match(name, '[0-9]') AND length(name) > 1,
        arrayPushFront(firms, subject)),
    its_reason)"""
_PATTERN = (
    f"replaceRegexpAll(replaceRegexpAll({_UNNAMED}, {literal(_PARTICULAR)}, '#'),"
    f" {literal(_LIST)}, '#')"
)
# A short id for `its_check` with the pattern of `its_reason`.
CAUSE = f"lower(hex(xxHash32(concat(its_check, ' ', {_PATTERN}))))"
CAUSES = f"arrayMap((its_check, its_reason) -> {CAUSE}, checks, reasons)"
FIRMS = "arraySort(arrayDistinct(arrayMap(named -> upperUTF8(named), firms)))"
LIKENESS = f"cityHash64({FIRMS}, arraySort({CAUSES}))"


def tally_sql(settings: CaseSettings) -> str:
    """Columns that count, for each row, the closed rows like it. A row is not its own precedent."""

    def among_like(condition: str) -> str:
        counted = f"(status = 'closed' AND {condition})"
        return f"toInt64(countIf({counted}) OVER (PARTITION BY likeness)) - {counted}"

    breach, false = (
        f"has({literal(settings.dispositions_meaning(meaning))}, disposition)"
        for meaning in ("breach", "false_alert")
    )
    return (
        f"{LIKENESS} AS likeness, {among_like(breach)} AS like_breaches,"
        f" {among_like(false)} AS like_false, {among_like('true')} AS like_closed"
    )


@dataclass(frozen=True)
class Precedents:
    dispositions: dict[str, int]  # the most common first
    breaches: int
    false_alerts: int
    latest: list[dict[str, Any]]

    @property
    def closed(self) -> int:
        return sum(self.dispositions.values())


def precedents_of(
    store: Store,
    settings: CaseSettings,
    key: str,
    firms: Sequence[str],
    checks: Sequence[str],
    *,
    undetermined: bool,
) -> Precedents:
    """Like alerts have the same firms, so whoever may see this one may see them."""
    rows = store.query(
        f"""SELECT alert_id, subject, ts, disposition, {LIKENESS} AS likeness
        FROM {"undetermined_queue" if undetermined else "alert_queue"}
        WHERE hasAll(checks, %(checks)s) AND {names_any(firms) if firms else "empty(firms)"}
            AND (status = 'closed' OR alert_id = %(key)s)
        ORDER BY ts DESC, alert_id""",
        key=key,
        checks=list(checks),
    )
    own = {row["likeness"] for row in rows if row["alert_id"] == key}
    like = [row for row in rows if row["likeness"] in own and row["alert_id"] != key]
    counts = Counter(row["disposition"] for row in like)
    return Precedents(
        dict(counts.most_common()),
        sum(counts[name] for name in settings.dispositions_meaning("breach")),
        sum(counts[name] for name in settings.dispositions_meaning("false_alert")),
        like[:LATEST_SHOWN],
    )
