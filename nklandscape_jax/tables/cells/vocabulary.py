"""What a heading suggests that its column holds."""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterable

from ._text import key


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


POLICY = _set("""policy policie action measure practice intervention option project programme
    program initiative solution strategy strategie instrument activity activitie alternative lever
    origin source from massnahme politica politique mesure medida accion maatregel misura scheme""")
TARGET = _set("""target goal objective outcome indicator sdg concern criterion criteria benefit
    destination dest to ziel objectif objetivo kriterium kriterien critere criterio""")
SURELY_POLICY = POLICY - _set("measure source origin from")  # these may describe a target
SHORT_FOR_POLICY = _set("s alt opt strat best variante szenario escenario opcion alternativa")
AFFECTED = _set("specie taxon taxa ecological attribute metric performance espece especie")
ENDS = _set("source origin from target destination dest to")
SCORE = _set("score value impact effect weight rating coefficient strength wert valor valeur")
NAME = _set("name title label nom nombre nome titel node")
DIRECTION = _set("direction dir polarity sense sign richtung preferred better maximise")
CENTRAL = _set("best guess central likely expected mean median estimate est mode avg average")
BOUNDS = _set("""low lower lowest lo lwr lb lcl min minimum worst pessimistic high higher highest hi
    upr ub ucl upper max maximum optimistic""")
_ESTIMATE = BOUNDS | CENTRAL | _set("bound limit case ci most wt plausible")
NO_POLICY = TARGET | AFFECTED | _set("factor multiplier threshold benchmark ideal best worst")
WEIGHING = re.compile(r"(?i)(weight(ing)?s?|importance)\W*($|\(|of|for|in)|gewicht|weging|ponder")
COUNTING = re.compile(r"(?i)(n|no\.?|num(ber|ero)?|nr|count|#)[ _.](of|de)[ _.]|n_|# ?[a-z]|anzahl")
CHANCE = re.compile(r"(?i)feasib|probab|likelih|chance|p\W?succ|success (rate|prob)|wahrsch")
_SAMPLE = re.compile(r"n|(?i:(n\w{,5}\W*(of )?)?(experts|respon(s|dent)e?s|studies)|sample.size)")
_BASELINE = _set("baseline base basis current existing reference today now present none bau")
_INACTION = re.compile(
    r"(?i)statu[sz]?.?quo|\bdo.?(nothing|minimum)|business.as.usual|counterfactual|^control$"
    r"|\b(no|without).(action|change|management|intervention|project|build|policy)(\W*$| \(| alt)"
    r"|\bnull?(variante|fall|alternatief)|referenzfall|l[ií]nea.(de.)?base|^baseline ?[:(_-]"
)
_LESS = r"min(imi\w+|imum)?|(low|small)er.*|less.*|cost|non.?benefi\w+|[-−–↓▼]|neg\w*|trade.?off"
_MORE = r"max(imi\w+|imum)?|(high|larg)er.*|more.*|benefi\w+|[+↑▲]|pos\w*|synergy|neutral"
_VAGUE = r"|l|low|down|decreas\w+|-1", r"|h|high|up|increas\w+|\+?1"  # these need a heading too
MEANINGS = {
    "costs": _set("""cost price budget capex opex spend spending expenditure kosten cout costo custo
        coste costi prei prij prix precio presupuesto"""),
    "weights": _set("""weight weighting importance priority gewicht gewichtung weging poid
        ponderation peso ponderacion ponderacao"""),
    "lowest": _set("lowest min minimum committed floor"),
    "highest": _set("highest max maximum cap limit ceiling"),
    "today": _set("today current baseline existing now allocation unit"),
    "code": _set("""id code no nr num number # index idx ref key unnamed year version row order
        phase tier stage"""),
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
LOOKS_LIKE = {
    "costs": "a cost; see --costs",
    "weights": "weights; see --weights",
    "lowest": "a limit; see --lowest",
    "highest": "a limit; see --highest",
    "today": "an allocation or a baseline; see --today and --baseline",
    "chance": "a chance of success; --chance multiplies each policy's scores by it",
    "variant": "other estimates of the same; see --variant",
    "remark": "remarks",
} | {kind: f"a {kind}" for kind in ("code", "total", "flag", "count")}
_FILLER = (POLICY | TARGET | SCORE | NAME) | _set("""of per in the a is all grand net annual est
    estimated capital implementation operating upfront level usd eur gbp m k mn bn musd meur million
    thousand dollar euro relative indicative final result point sub de du estime estimado mio factor
    swing normalised normalized multiplier""")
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


@functools.lru_cache(maxsize=4096)
def meaning(heading: str) -> str | None:
    """What the heading says outright: "Unit cost (EUR)" is a cost, and "Cost of living" is not."""
    words = words_of(heading)
    if _SERIES.search(heading):
        return None
    if _CURRENCY.search(heading) and set(words) <= _OUTLAY and not re.search(r"\d", heading):
        return "costs"
    if _SAMPLE.fullmatch(heading):
        return "count"
    rest = set(words).difference(_FILLER, *MEANINGS.values())
    return None if rest or heading.startswith(("=", "+", "@")) else hint(heading)


def hint(heading: str) -> str | None:
    """What any one word of the heading suggests."""
    return next((name for name, words in MEANINGS.items() if mentions(heading, words)), None)


def side(heading: str) -> str | None:
    """Whether the heading speaks of policies or of targets first."""
    words = (word for word in words_of(heading) if word in POLICY or word in TARGET)
    return next(("policies" if word in POLICY else "targets" for word in words), None)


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


def ends_in_policy(heading: str) -> bool:
    return not SURELY_POLICY.isdisjoint(words_of(heading)[-1:])


def is_score(heading: str) -> bool:
    """Whether it may head the scores of a long table, as "Effect size" does and "p value" not."""
    words = set(words_of(heading))
    aside = words & (BOUNDS | {"p", "sd", "se", "stdev", "error", "confidence"})
    return bool(words & (SCORE | CENTRAL | {"amount", "benefit", "gewicht", "peso"})) and not aside


def is_odd(heading: str) -> bool:
    """Whether a target of this name may well be something else."""
    return hint(heading) in ("costs", "total", "code", "chance") or bool(_CURRENCY.search(heading))


def is_baseline(name: str) -> bool:
    rest = set(words_of(name)) - POLICY - _set("scenario case situation state level value line s")
    return bool(rest and rest <= _BASELINE) or bool(_INACTION.search(name[:200]))


def is_central(label: str) -> bool:
    return not label or (mentions(label, CENTRAL) and not mentions(label, BOUNDS))


def are_estimates(labels: Collection[str]) -> bool:
    """Whether these few labels include two bounds and little else, as "Best", "Low" and "High"."""
    bounds = [label for label in labels if says_only(label, _ESTIMATE)]
    return len(labels) < 7 and len(bounds) > 1 and any(mentions(b, BOUNDS) for b in bounds)


def directions(name: str, cells: Iterable[str], by_signs: bool = False) -> list[set[str]]:
    """If the cells say which way is better, the marks that may mean "less"; else nothing."""
    if not 0 < len(marks := set(map(key, cells)) - {""}) < 5:
        return []
    named = says_only(name, DIRECTION | BOUNDS) and mentions(name, DIRECTION)
    named &= key(name) != "signs"  # as on a road
    vague = _VAGUE if named or (by_signs and marks == {"1", "-1"}) else ("", "")
    less = {mark for mark in marks if re.fullmatch(_LESS + vague[0], mark)}
    more = {mark for mark in marks if re.fullmatch(_MORE + vague[1], mark)}
    if less | more == marks and (named or (less and more)):
        return [less]
    return [{mark} for mark in sorted(marks)] if named and len(marks) == 2 else []
