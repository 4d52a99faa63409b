"""Just enough of Grafana and its ClickHouse plugin to run the SQL in the committed JSON."""

import json
import re
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "dashboards"
DASHBOARDS = {
    path.stem.removeprefix("cleancross-"): json.loads(path.read_text())
    for path in sorted(FOLDER.glob("json/*.json"))
}
[RULE_GROUP] = json.loads((FOLDER / "provisioning/alerting/cleancross.json").read_text())["groups"]
RULES = {rule["uid"].removeprefix("cleancross-"): rule for rule in RULE_GROUP["rules"]}
STEP = 60  # seconds


def expand(sql, since, until, variables):
    """Times are nanoseconds. A variable that is not given is at All."""

    def conditional(match):
        return match[1] if match[2] in variables else "1=1"

    def quoted(match):
        chosen = variables[match[1]]
        return ",".join(f"'{value}'" for value in ([chosen] if isinstance(chosen, str) else chosen))

    sql = re.sub(r"\$__conditionalAll\((.+?), \$(\w+)\)", conditional, sql)
    sql = re.sub(r"\$\{(\w+):singlequote\}", quoted, sql)
    first, last = (f"fromUnixTimestamp64Milli({ts // 10**6})" for ts in (since, until))
    macros = {
        r"timeFilter_ms\((\w+)\)": rf"\1 >= {first} AND \1 <= {last}",
        r"timeInterval\((\w+)\)": rf"toStartOfInterval(toDateTime(\1), INTERVAL {STEP} second)",
        r"interval_s\b": str(STEP),
        r"toTime_ms\b": last,
        r"fromTime\b": f"toDateTime({since // 10**9})",
        r"toTime\b": f"toDateTime({until // 10**9})",
    }
    for macro, expansion in macros.items():
        sql = re.sub(rf"\$__{macro}", expansion, sql)
    assert "$" not in sql, f"an unknown macro or variable in: {sql}"
    return sql


def every_query():
    for board in DASHBOARDS.values():
        yield from (variable["query"] for variable in board["templating"]["list"])
        yield from (target["rawSql"] for panel in board["panels"] for target in panel["targets"])
    yield from (rule["data"][0]["model"]["rawSql"] for rule in RULES.values())


class Page:
    """One dashboard, open on a store at a time range."""

    def __init__(self, store, name, since, until, **variables):
        self._store, self._board = store, DASHBOARDS[name]
        self._context = (since, until, variables)

    def _run(self, sql):
        return self._store.query(expand(sql, *self._context))

    def rows(self, title, target=0):
        [panel] = [panel for panel in self._board["panels"] if panel["title"] == title]
        return self._run(panel["targets"][target]["rawSql"])

    def columns(self, title, *names, target=0):
        return [tuple(row[name] for name in names) for row in self.rows(title, target)]

    def number(self, title):
        [row] = self.rows(title)
        [value] = row.values()
        return value

    def bars(self, title):
        return dict(row.values() for row in self.rows(title))

    def totals(self, title):
        rows = self.rows(title)
        assert [row["time"] for row in rows] == sorted(row["time"] for row in rows)
        return {name: sum(row[name] for row in rows) for name in list(rows[0])[1:]}

    def options(self, name):
        """The value of each option, by its text."""
        [variable] = [each for each in self._board["templating"]["list"] if each["name"] == name]
        return {text: value for value, text in map(dict.values, self._run(variable["query"]))}


def firing(store, name, now):
    """The labels of each instance of a rule that is over its threshold."""
    query, _, threshold = RULES[name]["data"]
    since = now - query["relativeTimeRange"]["from"] * 10**9
    [limit] = threshold["model"]["conditions"][0]["evaluator"]["params"]
    instances = []
    for row in store.query(expand(query["model"]["rawSql"], since, now, {})):
        # Grafana takes text columns as labels, and wants exactly one other.
        [value] = [each for each in row.values() if not isinstance(each, str)]
        if value > limit:
            instances.append({key: each for key, each in row.items() if isinstance(each, str)})
    return instances
