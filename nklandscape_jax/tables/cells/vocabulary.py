"""What a heading suggests that its column holds: first the words, then the questions about them.

Words are listed as `words_of` gives them: in lower case, without accents, and without a final s.
So "policies" is "policie" here, and "status" is "statu".
"""

import functools
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable

from ._text import key


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Headings for the two sides of a table.
POLICY = _set("""policy policie action measure practice intervention option project programme
    program initiative solution strategy strategie instrument activity activitie alternative lever
    origin source from massnahme politica politique mesure medida accion maatregel misura scheme""")
TARGET = _set("""target goal objective outcome indicator sdg concern criterion criteria benefit
    destination dest to ziel objectif objetivo kriterium kriterien critere criterio""")
SURELY_POLICY = POLICY - _set("measure source origin from")  # these may describe a target
# The stems of numbered policies, as in "S1" or "Alt A".
SHORT_FOR_POLICY = _set("s alt opt strat best variante szenario escenario opcion alternativa")
# What policies act on. These are weaker signs of targets.
AFFECTED = _set("specie taxon taxa ecological attribute metric performance espece especie")
ENDS = _set("source origin from target destination dest to")  # of a network's edges

# Headings for other columns.
SCORE = _set("score value impact effect weight rating coefficient strength wert valor valeur")
NAME = _set("name title label nom nombre nome titel node")
DIRECTION = _set("direction dir polarity sense sign richtung preferred better maximise")
HARM = _set("harm los losse negative neg adverse damage disbenefit con tradeoff")

STATUS_QUO = _set("quo baseline current today now existing start starting initial")

# Labels for several estimates of one score.
CENTRAL = _set("best guess central likely expected mean median estimate est mode avg average")
BOUNDS = _set("""low lower lowest lo lwr lb lcl min minimum worst pessimistic high higher highest hi
    upr ub ucl upper max maximum optimistic""")
_SPREAD = BOUNDS | _set("p sd se stdev error confidence")
ESTIMATE = BOUNDS | CENTRAL | _set("bound limit case ci most wt plausible")

# Names of rows that may be no policy, and of columns that may be no target.
NO_POLICY = TARGET | AFFECTED | _set("factor multiplier threshold benchmark ideal best worst")
WEIGHING = re.compile(r"(?i)(weight(ing)?s?|importance)\W*($|\(|of|for|in)|gewicht|weging|ponder")
COUNTING = re.compile(r"(?i)(n|no\.?|num(ber|ero)?|nr|count|#)[ _.](of|de)[ _.]|n_|# ?[a-z]|anzahl")
CHANCE = re.compile(r"(?i)feasib|probab|likelih|chance|p\W?succ|success (rate|prob)|wahrsch")
_SAMPLE = re.compile(r"n|(?i:(n\w{,5}\W*(of )?)?(experts|respon(s|dent)e?s|studies)|sample.size)")
_BASELINE = _set("baseline base basis current existing reference today now present none bau bsl")
_INACTION = re.compile(
    r"(?i)statu[sz]?.?quo|\bdo.?(nothing|minimum)|business.as.usual|counterfactual"
    r"|^(control|placebo)$"
    r"|\b(no|without).(action|change|management|intervention|project|build|policy)(\W*$| \(| alt)"
    r"|\bnull?(variante|fall|alternatief)|referenzfall|l[ií]nea.(de.)?base|^baseline ?[:(_-]"
)

# Marks for which way is better. The vague ones count only with other evidence.
_LESS = r"min(imi\w+|imum)?|(low|small)er.*|less.*|cost|non.?benefi\w+|[-−–↓▼]|neg\w*|trade.?off"
_MORE = r"max(imi\w+|imum)?|(high|larg)er.*|more.*|benefi\w+|[+↑▲]|pos\w*|synergy|neutral"
_VAGUELY_LESS = r"l|low|down|decreas\w+|loss|harm|-1"
_VAGUELY_MORE = r"h|high|up|increas\w+|gain|\+?1"
_MOST_MARKS = 4
MOST_ESTIMATES = 6

# What a line that holds no scores may hold, and the words for it. The first that fits is taken.
MEANINGS = {
    "costs": _set("""cost price budget capex opex spend spending expenditure kosten cout costo custo
        coste costi prei prij prix precio presupuesto"""),
    "weights": _set("""weight weighting importance priority gewicht gewichtung weging poid
        ponderation peso ponderacion ponderacao"""),
    "lowest": _set("lowest min minimum committed floor"),
    "highest": _set("highest max maximum cap limit ceiling"),
    "today": _set("today current baseline existing now allocation unit"),
    "code": _set("""id code no nr num number # index idx ref key unnamed year version row order
        phase tier stage lat lon lng latitude longitude"""),
    "total": _set("""total subtotal sum average avg mean median stdev overall composite weighted bcr
        mca mcda rank ranking count summe zwischensumme gesamt gesamtsumme gesamtpunktzahl
        gesamtbewertung mittelwert durchschnitt rang somme moyenne globale suma soma promedio totale
        totaal totalt gemiddelde"""),
    "flag": _set("flag active enabled include included selected statu mandatory eligible"),
    "remark": _set("""note comment remark description definition category unit type confidence
        uncertainty"""),
    "chance": _set("""feasibility probability prob likelihood chance success succes machbarkeit
        probabilite faisabilite probabilidad exito factibilidad erfolgswahrscheinlichkeit
        wahrscheinlichkeit"""),
}
# How a note words each reason for setting a line aside.
LOOKS_LIKE = {
    "costs": "a cost; see --costs",
    "weights": "weights; see --weights",
    "lowest": "a limit; see --lowest",
    "highest": "a limit; see --highest",
    "today": "an allocation or a baseline; see --today and --baseline",
    "chance": "a chance of success; --chance multiplies each policy's scores by it",
    "variant": "other estimates of the same; see --variant",
    "remark": "remarks",
    "code": "a code",
    "total": "a total",
    "flag": "a flag",
    "count": "a count",
}
# Words that leave the sense of a heading as it is: "Estimated annual cost" is still a cost.
_FILLER = (POLICY | TARGET | SCORE | NAME) | _set("""of per in the a is all grand net annual est
    estimated capital implementation operating upfront level usd eur gbp m k mn bn musd meur million
    thousand dollar euro relative indicative final result point sub de du estime estimado mio factor
    swing normalised normalized multiplier""")
# "Priority 2" is one of a series of targets or policies, though "Priority" is a weight.
_SERIES = re.compile(r"(?i)^(priority|phase|tier|stage|year|key|index)\b\D{0,20}(?<![(\[])\b\d\d?$")
_CURRENCY = re.compile(r"(?i)[$€£¥₹]|\b(usd|eur|gbp|chf)\b")
# Beside a currency, these words make a cost: "Funding required ($m)".
_OUTLAY = _set("funding investment amount required needed m k bn million usd eur gbp chf in")


@functools.lru_cache(maxsize=4096)
def words_of(heading: str) -> tuple[str, ...]:
    """A heading's words outside brackets, in the singular and without accents."""
    heading = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200])  # camelCase
    heading = unicodedata.normalize("NFKD", heading).casefold()
    heading = re.sub(r"[\u0300-\u036f]|(?<=.)[(\[][^)\]]*[)\]]", "", heading)  # accents, brackets
    heading = re.sub(r"\bst(andar)?d?\.? ?dev\w*", "stdev", heading)
    heading = re.sub(r"\d{4}", " ", heading)  # years
    words = re.findall(r"[^\W\d_][^\W_]*|^#$", heading)
    return tuple(word.removesuffix("s") if len(word) > 3 else word for word in words)


def mentions(heading: str, words: frozenset[str]) -> bool:
    """Whether the heading has any of these words."""
    return not words.isdisjoint(words_of(heading))


def says_only(heading: str, words: frozenset[str]) -> bool:
    """Whether the heading is made of these words, and of none that would change their sense."""
    return mentions(heading, words) and set(words_of(heading)) <= words | _FILLER


@functools.lru_cache(maxsize=4096)
def meaning(heading: str) -> str | None:
    """What the heading says outright: a key of `MEANINGS`, "count", or None.

    "Unit cost (EUR)" is a cost, and "Cost of living" is not.
    """
    words = set(words_of(heading))
    if _SERIES.search(heading):
        return None
    if _CURRENCY.search(heading) and words <= _OUTLAY and not re.search(r"\d", heading):
        return "costs"
    if _SAMPLE.fullmatch(heading):
        return "count"
    other_words = words.difference(_FILLER, *MEANINGS.values())
    if other_words or heading.startswith(("=", "+", "@")):
        return None
    return hint(heading)


def hint(heading: str) -> str | None:
    """What any one word of the heading suggests: a key of `MEANINGS`, or None."""
    return next((name for name, words in MEANINGS.items() if mentions(heading, words)), None)


def side(heading: str) -> str | None:
    """Which of "policies" and "targets" the heading speaks of first, if either."""
    for word in words_of(heading):
        if word in POLICY:
            return "policies"
        if word in TARGET:
            return "targets"
    return None


def side_of_series(names: list[str]) -> str | None:
    """The side of names such as "Option A", "Option B" or "SDG 1", "SDG 2", if most are such."""
    matches = [re.match(r"([^\W\d]+)(?: ?\d| [A-Z]\b)", name) for name in names]
    stems = [match[1].casefold() for match in matches if match]
    for found, words in (("policies", POLICY | {"scenario"}), ("targets", TARGET)):
        if sum(stem in words for stem in stems) > max(len(names) / 2, 1):
            return found
    return None


def is_label(heading: str) -> bool:
    """Whether it is a heading for names and no more, as "Policy" or "Action name"."""
    words = words_of(heading)
    numbered = re.search(r"\d", heading)  # "Goal 3" is a name itself
    return bool(words) and set(words) <= POLICY | TARGET | NAME and not numbered


def ends_in(heading: str, words: frozenset[str]) -> bool:
    """Whether its last word is one of these, as "Climate action" ends in a word for a policy."""
    return not words.isdisjoint(words_of(heading)[-1:])


def rank_as_names(heading: str) -> int:
    """Lower is better. A name is better than a code, and a code than a description."""
    if is_label(heading):
        return 0
    if suggested := hint(heading):
        return {"code": 3, "remark": 4}.get(suggested, 2)
    if mentions(heading, NAME) or ends_in(heading, SURELY_POLICY):
        return 1
    return 2


def is_score(heading: str) -> bool:
    """Whether it may head the scores of a long table, as "Effect size" does and "p value" not."""
    of_scores = SCORE | CENTRAL | _set("amount benefit gewicht peso")
    return mentions(heading, of_scores) and not mentions(heading, _SPREAD)


def qualifies_score(heading: str) -> bool:
    """Whether it heads what stands beside a score, as "SE", "No. of studies" and "Year" do."""
    known = hint(heading) or meaning(heading) or COUNTING.match(heading)
    return bool(known) or mentions(heading, _SPREAD)


def is_odd(heading: str) -> bool:
    """Whether a target of this name may well be something else."""
    return hint(heading) in ("costs", "total", "code", "chance") or bool(_CURRENCY.search(heading))


def is_baseline(name: str) -> bool:
    """Whether it names what would happen anyway, as "Base case" or "Do nothing"."""
    words = set(words_of(name)) - POLICY - _set("scenario case situation state level value line s")
    return bool(words and words <= _BASELINE) or bool(_INACTION.search(name[:200]))


def is_central(label: str) -> bool:
    """Whether it labels the best guess among several estimates. The one with no label is that."""
    return not label or (mentions(label, CENTRAL) and not mentions(label, BOUNDS))


def are_estimates(labels: Collection[str]) -> bool:
    """Whether these few labels include two estimates, one a bound, as "Best", "Low" and "High"."""
    estimates = [label for label in labels if says_only(label, ESTIMATE)]
    bounded = any(mentions(label, BOUNDS) for label in estimates)
    return len(labels) <= MOST_ESTIMATES and len(estimates) > 1 and bounded


def directions(name: str, cells: Iterable[str], loosely: bool = False) -> list[set[str]]:
    """Find whether a line says which way is better, as one of "max" and "min" does.

    Args:
        name: The line's heading.
        cells: Its other cells.
        loosely: Whether vague marks such as "high" and "low" are enough under any heading, and so
            are any two words that alternate.

    Returns:
        For each way to read the line, the keys of the marks that then mean "less is better".
        There is no way if it is no such line, and there are two if its two marks are unknown.
    """
    keys = [key(cell) for cell in cells]
    marks = set(keys) - {""}
    if not 0 < len(marks) <= _MOST_MARKS:
        return []
    named = (
        says_only(name, DIRECTION | BOUNDS)
        and mentions(name, DIRECTION)
        and key(name) != "signs"  # as on a road
    )
    for_less = _LESS
    for_more = _MORE
    if named or loosely:
        for_less += f"|{_VAGUELY_LESS}"
        for_more += f"|{_VAGUELY_MORE}"
    less = {mark for mark in marks if re.fullmatch(for_less, mark)}
    more = {mark for mark in marks if re.fullmatch(for_more, mark)}
    if less | more == marks and (named or (less and more)):
        return [less]

    # The name of a group fills neighbouring cells, and so does not alternate.
    alternate = "" not in keys and len(list(itertools.groupby(keys))) > 2
    describes = mentions(name, MEANINGS["remark"] - {"type"})
    if len(marks) == 2 and (named or (loosely and alternate and not describes)):
        return [{mark} for mark in sorted(marks)]
    return []
