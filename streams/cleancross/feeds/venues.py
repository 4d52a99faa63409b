"""The names and codes of US options exchanges, to the one name that the rulebook uses."""

import re

from cleancross.model.quotes import NBBO

# Each with its ISO 10383 codes, Cboe's routing code, and what people call it.
_SPELLINGS = {
    "CBOE": "xcbo c1 cboeoptions cboec1 chicagoboardoptionsexchange",
    "C2": "c2ox ctwo cboe2 cboec2 c2options",
    "BZX": "bato bats cboebzx bzxoptions cboebzxoptions batsoptions",
    "EDGX": "edgo cboeedgx edgxoptions cboeedgxoptions",
    "AMEX": "amxo xase nyseamerican nyseamex",
    "ARCA": "arco arcx nysearca pse",
    "BOX": "xbox boxoptions",
    "BX": "xbxo nobx nasdaqbx",
    "EMERALD": "emld miaxemerald",
    "GEMX": "gmni gemini nasdaqgemx",
    "ISE": "xisx nasdaqise",
    "MEMX": "mxop",
    "MIAX": "xmio",
    "MRX": "mcry merc mercury nasdaqmrx",
    "NOM": "xndq nomx nasdaqom",
    "PEARL": "mprl perl miaxpearl",
    "PHLX": "xpho xphl nasdaqphlx",
    "SAPPHIRE": "sphr miaxsapphire",
    NBBO: "nbbo opra sip consolidated composite national",
}
_VENUES = {
    spelling: venue
    for venue, spellings in _SPELLINGS.items()
    for spelling in (venue.lower(), *spellings.split())
    if spelling
}

# Databento's publisher ids in the OPRA dataset.
OPRA_PUBLISHERS = dict(
    enumerate(
        [
            *("AMEX", "BOX", "CBOE", "EMERALD", "EDGX", "GEMX", "ISE", "MRX", "MIAX", "ARCA", NBBO),
            *("PEARL", "NOM", "BX", "C2", "PHLX", "BZX", "MEMX"),
        ],
        20,
    )
)


def known_venue(text: str) -> str | None:
    """None if it is no exchange that we know. `NBBO` stands for all of them together."""
    return _VENUES.get(re.sub(r"[\W_]+", "", text).lower())
