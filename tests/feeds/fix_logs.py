"""FIX messages for tests, written from the venues' specifications."""

from tests.support.events import PUT

LINKED = {"fix": {"tags": {"link_id": 7000}}}
NOW = "60=20210106-16:00:00.000"
CROSS = "548=X1|549=5|550=1|7000=L1"
SERIES = {"C": "55=SPXW|200=202101|205=15|201=1|202=3700", "P": f"55={PUT}"}
PRICES = {"C": "50.50", "P": "30.25"}
ES = "55=ESH1|32=200|31=3720.25|60=20210106-16:00:02|7000=L1"


def log(*bodies, separator="|", start="", end="\n"):
    lines = (f"{start}8=FIX.4.2|9=1|{body}|10=000|{end}" for body in bodies)
    return "".join(lines).replace("|", separator)


def fills(firm, side, quantity=100, rights="CP"):
    """A package and its legs. Only the package names the cross, the firm and the capacity."""
    fill = f"35=8|150=2|37={firm}|32={quantity}|{NOW}"
    yield f"{fill}|17={firm}|442=3|55=0000H1|54={side}|31=20.25|47=M|9946={firm}|{CROSS}"
    for right in rights:
        leg_side = side if right == "C" else 3 - side
        leg = f"{SERIES[right]}|54={leg_side}|31={PRICES[right]}"
        yield f"{fill}|17={firm}{right}|527={firm}|442=2|{leg}"


RFC = [*fills("ALFA", 1), *fills("BRVO", 2)]


def amendment(fill, more="20=1"):
    return f"35=UCC|17=U{fill}|19={fill}|{more}|60=20210106-17:00:00"


def report(more, order="37=O1|11=C1"):
    """Of a customer's bid for five calls. Tags in `more` stand over the others."""
    return f"35=8|{more}|{order}|{SERIES['C']}|54=1|44=50.50|38=5|151=5|47=C|{NOW}"


def wrapped(body):
    inner = f"<RTRF>8=FIX.4.2|9=1|{body}|10=000|</RTRF>"
    return f"35=n|49=CME|212={len(inner)}|213={inner}"


def drop_copy(count):
    """RFCs ten seconds apart with their futures, among orders. Some are breaches or amended."""
    bodies = []
    for n in range(count):
        own = [
            f"35=D|11=C{n}|{SERIES['C']}|54=1|44=50.{n}5|38=5|47=C|22017=A|{NOW}",
            f"35=8|150=0|37=O{n}|11=C{n}|151=5|{NOW}",
            *RFC,
            wrapped(f"35=8|150=2|17=F{n}|55=ESH1|54=2|9946=A|32=200|31=3720.25|7000=L1|{NOW}"),
            f"35=8|150=4|37=O{n}|11=K{n}|41=C{n}|{NOW[:-3]}500",
        ]
        if n % 3 == 1:
            own.append(amendment("ALFAC", "20=2|9620=51.40") if n % 2 else amendment("ALFA"))
        for body in own:
            for firm in ("ALFA", "BRVO"):
                for tag in ("17=", "17=U", "19=", "37=", "527="):
                    body = body.replace(f"|{tag}{firm}", f"|{tag}{firm}{n}")
            body = (
                body.replace("=X1", f"=X{n}").replace("=L1", f"=L{n}").replace("=A|32", "=ALFA|32")
            )
            bodies.append(body.replace("16:00:00", f"16:{n // 6:02d}:{n % 6}0"))
    return log(*bodies)
