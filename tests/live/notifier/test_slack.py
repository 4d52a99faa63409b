import json
import re

from hypothesis import given, settings
from hypothesis import strategies as st

from cleancross.live.notifier.webhook_messages import slack_message
from tests.support.webhooks import alert, health_alert


def texts(message):
    blocks = json.loads(message)["blocks"]
    return [text for block in blocks for text in block.get("elements") or [block["text"]]]


def test_an_alert_reads_as_who_what_and_why():
    message = slack_message(alert(), "https://example.com")
    assert [text["text"] for text in texts(message)] == [
        "Raised: high alert on SPX cross X1",
        "CBOE · 2021-01-06T11:00:00-05:00 · ALFA, BRVO · SPXW  210115C03700000",
        "nbbo (Cboe 5.33(m)(1)(B)): traded at 51.40, 0.40 above the 51.00 offer",
        "Alert X1, revision 1, 2021-01-06T11:00:00-05:00",
        "<https://example.com/alerts/X1|Open in the console>",
    ]


def test_an_ending_says_so():
    withdrawn = texts(slack_message(alert("X1", 2, "withdrawn", cause="busted"), None))
    assert withdrawn[0]["text"].startswith("Withdrawn:")
    assert withdrawn[2]["text"] == "What changed: busted"
    cleared = texts(slack_message(health_alert(status="withdrawn"), None))
    assert cleared[0]["text"] == "Cleared: medium health alert, feed_silent on nbbo"


MARKUP = st.sampled_from(["<!channel>", "<https://example.com|x>", "@here", "*b*", "&", "\n"])


@settings(derandomize=True, max_examples=50, deadline=None)
@given(MARKUP | st.text(min_size=1, max_size=9), st.integers(1, 800), st.sampled_from([1, 60]))
def test_users_text_stays_text_and_within_slacks_limits(piece, repeats, findings):
    text = piece * repeats
    odd = alert(text, 2, "revised", firms=(text,), reason=text, findings=findings)
    message = slack_message(odd, None)
    parts, whole = texts(message), json.loads(message)
    assert {(part["type"], part["emoji"]) for part in parts} == {("plain_text", False)}
    assert whole["mrkdwn"] is False
    for shown in [whole["text"], *(part["text"] for part in parts)]:
        assert not re.search(r"[<>\n]|&(?!amp;|lt;|gt;)", shown)
        assert 0 < len(shown) <= 3000
    assert len(parts[0]["text"]) <= 150
    assert len(whole["blocks"]) <= 50
