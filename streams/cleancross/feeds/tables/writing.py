"""Events as rows, in the layout that the templates show and the readers take."""

from typing import Any

import msgspec

from cleancross.model.events import Event
from cleancross.model.fields import OPPOSITE

COLUMNS = {
    kind: tuple(names.split())
    for kind, names in {
        "nbbo": "ts series bid ask bid_size ask_size sampled",
        "book": "ts venue series bid ask bid_customer_size ask_customer_size sampled",
        "cross": "ts cross_id kind venue channel link_id status revision "
        "role firm capacity account quantity series side ratio price effect",
        "order": "ts order_id venue status firm capacity time_in_force quantity price "
        "leg series side ratio electronic_only index_combo post_only handling bulk "
        "ranked_price display_price executed_price remove_fee add_rebate sessions awaiting_trigger",
        "futures": "ts trade_id symbol quantity price buyer seller link_id status revision "
        "reported_at",
        "position_list": "ts firm submitted_by series quantity",
        "listing": "ts class penny",
        "heartbeat": "ts feed class venue",
    }.items()
}


def rows_of(event: Event) -> list[dict[str, Any]]:
    """Each has every one of `COLUMNS[event.type]`, with None where there is no value."""
    fields = msgspec.json.decode(event.to_json())
    parts: list[dict[str, Any]] = []
    if event.type == "cross":
        for position, party in enumerate([fields["origin"], *fields["contras"]]):
            effects = party.get("effects", [None] * len(event.legs))
            for leg, effect in zip(fields["legs"], effects, strict=True):
                side = OPPOSITE[leg["side"]] if position else leg["side"]
                role = "contra" if position else "origin"
                parts.append(party | leg | {"role": role, "side": side, "effect": effect})
    elif event.type == "order":
        parts = [leg | {"leg": number} for number, leg in enumerate(fields.get("legs", ()), 1)]
    elif event.type == "position_list":
        parts = fields["positions"]
    rows = (fields | part for part in parts or [{}])
    return [{name: row.get(name) for name in COLUMNS[event.type]} for row in rows]
