"""Queries and variables for Grafana's ClickHouse plugin, for which the SDK has no builders."""

from typing import Literal, Self

from grafana_foundation_sdk.builders.dashboard import QueryVariable
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.dashboard import (
    DataSourceRef,
    VariableOption,
    VariableRefresh,
    VariableSort,
)

DATASOURCE_UID = "cleancross"
DATASOURCE = DataSourceRef(type_val="grafana-clickhouse-datasource", uid=DATASOURCE_UID)
PLUGIN_VERSION = "4.20.0"

# Grafana does not escape a variable fully, so a name from a feed travels as hex.
IN_CLASS = "$__conditionalAll(hex(class) IN (${class:singlequote}), $class)"
IN_FIRM = (
    "$__conditionalAll(arrayExists(f -> hex(upperUTF8(f)) IN (${firm:singlequote}), firms), $firm)"
)

# Every large table is keyed by trading day, which can be the day after the calendar's.
IN_DAYS = "trading_day BETWEEN toDate($__fromTime) - 1 AND toDate($__toTime) + 1"


class Sql(Dataquery, Builder[Dataquery]):
    def __init__(
        self, sql: str, shape: Literal["table", "timeseries"] = "table", name: str = "A"
    ) -> None:
        self._sql, self._shape, self._name = tidy(sql), shape, name

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        return {
            "refId": self._name,
            "datasource": DATASOURCE,
            "pluginVersion": PLUGIN_VERSION,
            "editorType": "sql",
            "queryType": self._shape,
            "format": int(self._shape == "table"),
            "rawSql": self._sql,
        }


def tidy(sql: str) -> str:
    return "\n".join(line.strip() for line in sql.strip().splitlines())


def choice(name: str, label: str, sql: str) -> QueryVariable:
    """The query gives each option's value, then its text."""
    variable = QueryVariable(name).label(label).datasource(DATASOURCE).query(tidy(sql))
    return variable.refresh(VariableRefresh.ON_TIME_RANGE_CHANGED).allow_custom_value(False)


def choices(name: str, label: str, sql: str) -> QueryVariable:
    everything = VariableOption(text="All", value="$__all")
    return choice(name, label, sql).multi(True).include_all(True).current(everything)


def class_choices() -> QueryVariable:
    sql = "SELECT DISTINCT hex(class), class FROM feed_activity ORDER BY class"
    return choices("class", "Class", sql)


def firm_choices() -> QueryVariable:
    sql = """
        SELECT hex(upperUTF8(firm)) AS capitals, min(firm) FROM (
            SELECT DISTINCT firm FROM events ARRAY JOIN firms AS firm
            WHERE type = 'cross' AND trading_day >= toDate($__fromTime) - 1
            UNION DISTINCT SELECT firm FROM alerts ARRAY JOIN firms AS firm
        ) GROUP BY capitals"""
    return choices("firm", "Firm", sql).sort(VariableSort.ALPHABETICAL_ASC)
