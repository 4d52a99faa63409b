"""The usual words for each value that is one of a few."""

from cleancross.feeds.tables.headings import squeezed
from cleancross.model.events import EVENT_MODELS

_YES_OR_NO = {"true": "t yes y 1", "false": "f no n 0"}
_FLAGS = ("electronic_only", "index_combo", "post_only", "bulk", "penny")

_SPELLINGS: dict[str, dict[str, str]] = {
    "type": dict.fromkeys(EVENT_MODELS, ""),
    "side": {"buy": "b bot bought bid long", "sell": "s sld sold ask offer short ss sell_short"},
    "right": {"C": "call calls", "P": "put puts"},
    "role": {"origin": "originating originator agency initiator", "contra": "contra_side"},
    "effect": {"open": "o opening to_open", "close": "c closing to_close"},
    "kind": {
        "rfc": "related_futures_cross",
        "compression": "pcc position_compression_cross",
        "compression_forum": "",
        "qcc": "qualified_contingent_cross",
    },
    "channel": {"electronic": "", "floor": "open_outcry", "clearing_editor": ""},
    "status": {
        "resting": "new open working",
        "executed": "filled",
        "cancelled": "canceled",
        "rejected": "",
        "busted": "bust",
        "proposed": "",
    },
    "time_in_force": {"day": "", "gtc": "good_till_cancel good_till_cancelled"},
    "handling": {"slide": "", "cancel_back": ""},
    "feed": {"orders": "", "nbbo": "", "book": "", "futures": ""},
    # Plain "customer" is left out: a Professional is a customer too, but has no priority.
    "capacity": {
        "C": "priority_customer",
        "U": "professional professional_customer",
        "F": "firm",
        "B": "broker_dealer",
        "M": "market_maker",
        "N": "away_market_maker",
        "J": "joint_back_office",
        "L": "",
        "D": "",
    },
    **dict.fromkeys(_FLAGS, _YES_OR_NO),
}
WORDS = {
    field: {
        squeezed(word): ours for ours, more in spellings.items() for word in (ours, *more.split())
    }
    for field, spellings in _SPELLINGS.items()
}


def word_for(field: str, text: str) -> str:
    word = WORDS[field].get(squeezed(text.removesuffix(".0")))
    if word is None:
        raise ValueError(f"{text[:40]!r} is not one of {', '.join(_SPELLINGS[field])}")
    return word
