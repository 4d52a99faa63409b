"""The few kinds of panel that the dashboards are made of."""

from grafana_foundation_sdk.builders import bargauge, common, stat, table, timeseries
from grafana_foundation_sdk.builders.dashboard import (
    Dashboard,
    DashboardLink,
    FieldColor,
    ThresholdsConfig,
)
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

from dashboards.source.queries import DATASOURCE, Sql

TAG = "cleancross"
CROSS_UID = "cleancross-cross"

# Select these beside a `subject` column, and pass the table through `linked`.
LINK_COLUMNS = (
    "key AS link_key, toString(toUnixTimestamp64Milli(ts) - 60000) AS link_from, "
    "toString(toUnixTimestamp64Milli(ts) + 60000) AS link_to"
)

_COLOURS = {
    **dict.fromkeys(("fail", "high", "no"), "red"),
    **dict.fromkeys(("undetermined", "medium"), "orange"),
    **dict.fromkeys(("pass", "yes"), "green"),
    "low": "yellow",
    "waiting": "blue",
}


def board(uid: str, title: str, description: str) -> Dashboard:
    others = DashboardLink("cleancross").type(model.DashboardLinkType.DASHBOARDS).tags([TAG])
    return (
        Dashboard(title)
        .uid(uid)
        .description(description)
        .tags([TAG])
        .readonly()
        .timezone("America/New_York")
        .time("now-24h", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.keep_time(True))
    )


def number(
    title: str, description: str, sql: str, alarm: str = "text", alarm_from: float = 1
) -> stat.Panel:
    steps = [model.Threshold(color="text"), model.Threshold(value=alarm_from, color=alarm)]
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .datasource(DATASOURCE)
        .with_target(Sql(sql))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .graph_mode(style.BigValueGraphMode.NONE)
        .span(6)
        .height(4)
    )


def rows(title: str, description: str, sql: str, coloured: tuple[str, ...] = ()) -> table.Panel:
    panel = table.Panel().title(title).description(description).datasource(DATASOURCE)
    words = {word: {"color": colour} for word, colour in _COLOURS.items()}
    for column in coloured:
        look = {
            "mappings": [{"type": "value", "options": words}],
            "color": {"mode": "fixed", "fixedColor": "text"},
            "custom.cellOptions": {"type": "color-text"},
            "custom.width": 120,
        }
        panel.override_by_name(column, _properties(look))
    panel.override_by_field_type("time", _properties({"unit": "time:YYYY-MM-DD HH:mm:ss.SSS"}))
    return panel.with_target(Sql(sql)).filterable(True).inspect(True).span(24).height(9)


def linked(panel: table.Panel) -> table.Panel:
    """Each subject opens the detail dashboard on the minutes around it."""
    url = (
        f"/d/{CROSS_UID}?var-subject=${{__data.fields.link_key}}"
        "&from=${__data.fields.link_from}&to=${__data.fields.link_to}"
    )
    panel.override_by_name("subject", _properties({"links": [{"title": "In detail", "url": url}]}))
    hidden = _properties({"custom.hidden": True, "custom.hideFrom.viz": True})  # old and new names
    return panel.override_by_regexp("/^link_(key|from|to)$/", hidden)


def lines(title: str, description: str, sql: str) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).placement(style.LegendPlacement.BOTTOM)
    panel = timeseries.Panel().title(title).description(description).datasource(DATASOURCE)
    return panel.with_target(Sql(sql, "timeseries")).legend(legend).span(12).height(8)


def columns(title: str, description: str, sql: str) -> timeseries.Panel:
    panel = lines(title, description, sql).draw_style(style.GraphDrawStyle.BARS).fill_opacity(80)
    for name, colour in _COLOURS.items():
        if f" AS {name}" in sql:
            panel.override_by_name(name, fixed_colour(colour))
    stacked = common.StackingConfig().mode(style.StackingMode.NORMAL)
    return panel.stacking(stacked).max_data_points(100).min(0).decimals(0)


def bars(title: str, description: str, sql: str) -> bargauge.Panel:
    """The query gives a name and a count for each bar."""
    return (
        bargauge.Panel()
        .title(title)
        .description(description)
        .datasource(DATASOURCE)
        .with_target(Sql(sql))
        .reduce_options(common.ReduceDataOptions().values(True).calcs([]))
        .orientation(style.VizOrientation.HORIZONTAL)
        .display_mode(style.BarGaugeDisplayMode.BASIC)
        .color_scheme(FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("blue"))
        .min(0)
        .span(6)
        .height(8)
    )


def fixed_colour(colour: str) -> list[model.DynamicConfigValue]:
    return _properties({"color": {"mode": "fixed", "fixedColor": colour}})


def dots(colour: str) -> list[model.DynamicConfigValue]:
    return fixed_colour(colour) + _properties(
        {"custom.drawStyle": "points", "custom.pointSize": 12}
    )


def _properties(values: dict[str, object]) -> list[model.DynamicConfigValue]:
    return [model.DynamicConfigValue(id_val=name, value=value) for name, value in values.items()]
