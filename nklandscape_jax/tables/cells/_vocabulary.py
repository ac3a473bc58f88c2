"""What a heading suggests that its column holds."""

import functools
import re
import unicodedata


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


POLICY = _set(
    "policy policie action measure practice intervention option project programme program "
    "initiative solution strategy strategie instrument activity activitie alternative lever "
    "origin source from massnahme politica politique mesure medida accion maatregel misura scheme"
)
TARGET = _set(
    "target goal objective outcome indicator sdg concern criterion criteria benefit "
    "destination dest to ziel objectif objetivo kriterium kriterien critere criterio"
)
SCORE = _set("score value impact effect weight rating coefficient strength wert valor valeur")
NAME = _set("name title label nom nombre nome titel")
DIRECTION = _set("direction polarity sense sign")
MEANINGS = {
    "costs": _set(
        "cost price budget capex opex spend spending expenditure kosten cout costo custo "
        "coste costi prei prij prix precio presupuesto"
    ),
    "weights": _set(
        "weight weighting importance priority gewicht gewichtung weging poid ponderation peso "
        "ponderacion ponderacao"
    ),
    "lowest": _set("lowest min minimum committed floor"),
    "highest": _set("highest max maximum cap limit ceiling"),
    "today": _set("today current baseline existing now allocation unit"),
    "code": _set(
        "id code no nr num number # index idx ref key unnamed year version row order phase tier "
        "stage"
    ),
    "total": _set(
        "total subtotal sum average avg mean median stdev overall composite "
        "weighted bcr mca mcda rank ranking count summe zwischensumme gesamt gesamtsumme "
        "gesamtpunktzahl gesamtbewertung mittelwert durchschnitt rang somme moyenne globale suma "
        "soma promedio totale totaal totalt gemiddelde"
    ),
    "flag": _set("flag active enabled include included selected statu mandatory eligible"),
    "remark": _set(
        "note comment remark description definition category unit type confidence uncertainty"
    ),
}
_FILLER = (POLICY | TARGET | SCORE | NAME) | _set(
    "of per in the a is all grand net annual est estimated capital implementation operating "
    "upfront level usd eur gbp m k mn bn musd meur million thousand dollar euro relative "
    "indicative final result point sub de du estime estimado mio"
)
# "Priority 2" is one of a series of targets or policies, though "Priority" is a weight.
_SERIES = re.compile(r"(?i)^(priority|phase|tier|stage|year|key|index)\b\D{0,20}(?<![(\[])\b\d\d?$")
_CURRENCY = re.compile(r"(?i)[$€£¥₹]|\b(usd|eur|gbp|chf)\b")
_OUTLAY = _set("funding investment amount required needed m k bn million usd eur gbp chf in")


@functools.lru_cache(maxsize=4096)
def words_of(heading: str) -> tuple[str, ...]:
    """Its words outside brackets, in the singular and without accents."""
    heading = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200])
    heading = unicodedata.normalize("NFKD", heading).casefold()
    heading = re.sub(r"[\u0300-\u036f]|(?<=.)[(\[][^)\]]*[)\]]", "", heading)
    heading = re.sub(r"\bst(andar)?d?\.? ?dev\w*", "stdev", heading)
    words = re.findall(r"[^\W\d_][^\W_]*|^#$", re.sub(r"\d{4}", " ", heading))
    return tuple(word.removesuffix("s") if len(word) > 3 else word for word in words)


def mentions(heading: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(words_of(heading))


def says_only(heading: str, words: frozenset[str]) -> bool:
    """Whether the heading is made of these words, and of none that would change their sense."""
    return mentions(heading, words) and set(words_of(heading)) <= words | _FILLER


def meaning(heading: str) -> str | None:
    """What the heading says outright: "Unit cost (EUR)" is a cost, and "Cost of living" is not."""
    words = words_of(heading)
    if _SERIES.search(heading):
        return None
    if in_money(heading) and set(words) <= _OUTLAY and not re.search(r"\d", heading):
        return "costs"
    rest = set(words).difference(_FILLER, *MEANINGS.values())
    return None if rest or heading.startswith(("=", "+", "@")) else hint(heading)


def in_money(heading: str) -> bool:
    return bool(_CURRENCY.search(heading))


def hint(heading: str) -> str | None:
    """What any one word of the heading suggests."""
    return next((name for name, words in MEANINGS.items() if mentions(heading, words)), None)


def side(heading: str) -> str | None:
    """Whether the heading speaks of policies or of targets first."""
    for word in words_of(heading):
        if word in POLICY | TARGET:
            return "policies" if word in POLICY else "targets"
    return None


def side_of_series(names: list[str]) -> str | None:
    """The side of names such as "Option A", "Option B" or "SDG 1", "SDG 2", if most are such."""
    firsts = [re.match(r"([^\W\d]+)(?: ?\d| [A-Z]\b)", name) for name in names]
    words = [first[1].casefold() for first in firsts if first]
    for found, own in (("policies", POLICY | {"scenario"}), ("targets", TARGET)):
        if sum(word in own for word in words) > max(len(names) / 2, 1):
            return found
    return None


def is_label(heading: str) -> bool:
    """Whether it is a heading for names and no more, as "Policy" or "Action name"."""
    words = words_of(heading)
    numbered = re.search(r"\d", heading)  # "Goal 3" is a name itself
    return bool(words) and set(words) <= POLICY | TARGET | NAME and not numbered
