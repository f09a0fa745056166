"""The words that actuaries use in headers, titles and file names."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

from bayesres.losses.periods import plain_text

_PERIODS = (
    "year yr quarter qtr month period date jahr quartal monat periode annee exercice trimestre "
    "mois ano anno periodo mes mese jaar kwartaal maand"
)
# A header has a role if it holds one of these words, or is one of these names as a whole.
_WORDS = {
    "development": (
        "development dev devt lag age delay maturity duration elapsed abwicklung entwicklung "
        "developpement deroulement desarrollo desenvolvimento sviluppo ontwikkeling afwikkeling"
    ),
    "calendar": "calendar valuation evaluation eval asof asat kalender calendrier inventaire",
    "origin": (
        "origin accident acc underwriting uw occurrence cohort anfall unfall zeichnung survenance "
        "origine origen origem ocurrencia ocorrencia accadimento generazione ongeval"
    ),
    "exposure": (
        "exposure exposures premium premiums prem pramie pramien praemie beitrag beitrage prime "
        "primes exposition prima primas exposicion premio premi premie esposizione"
    ),
    "incurred": (
        "incurred incur reported aufwand schadenaufwand charge charges encouru incurrido incorrido"
    ),
    "outstanding": (
        "outstanding outstandings os osl oslr rbns case reserve reserves reserva reservas riserva "
        "riserve ruckstellung ruckstellungen rueckstellung schadenreserve provision provisions "
        "psap pendiente voorziening"
    ),
    "paid": (
        "paid pay payment payments zahlung zahlungen bezahlt gezahlt schadenzahlungen paye payes "
        "paiement paiements reglement reglements regle pagado pagados pago pagos pagato pagamenti "
        "pagamentos betaald betalingen"
    ),
}
_NAMES = {
    "development": "dy dq dm dj dl months devyear devlag devperiod",
    "calendar": "cy paymentyear paymentdate paymentquarter paymentmonth paymentperiod paidyear "
    "paiddate transactionyear transactiondate zahlungsjahr geschaftsjahr bilanzjahr boekjaar",
    "origin": "ay aq uy uwy py yoa aj lossyear lossquarter lossmonth lossdate lossperiod "
    "policyyear reportyear yearofaccount schadenjahr schadejaar",
    "outstanding": "os",
    "exposure": "ep gep nep gwp policies policycount volume",
}
_AMOUNTS = (
    "amount amounts value values loss losses claims cumulative incremental cum incr betrag wert "
    "montant valeur importe monto valor importo bedrag"
)
_COUNTS = "count counts number num no nb anzahl nombre ratio pct percent factor"
_AVERAGES = "severity severities average avg mean frequency rate durchschnitt moyen medio promedio"
_TOTALS = (
    "total totals subtotal sum summe gesamt insgesamt somme totaux totale totaal suma soma razem "
    "итого 合計 合计"
)
_FACTORS = (
    "factor factors ldf ldfs cdf ata link ratio ratios faktor faktoren facteur facteurs "
    "coefficient coefficients"
)
_SUMMARIES = (
    f"{_TOTALS} {_FACTORS} average avg mean median weighted wtd selected simple all check diff "
    "difference latest diagonal ultimate tail prior before earlier older min max mittel moyenne "
    "controle kontrolle"
)
_INCREMENTAL = r"\b(incr|increm\w*|inkrement\w*|(non|not|nicht|un|de) ?[ck]umul\w*|zuwachs\w*)\b"
_CUMULATIVE = r"\b(cum|cuml|a?c?[ck]umul\w*|to date|itd)\b"


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """The words of a name, in lower case and without accents: ``CumPaid_loss`` has three."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:500])
    return tuple(re.findall(r"[^\W\d_]+|\d+", plain_text(spaced)))


def simplified(name: str) -> str:
    """A name without case, accents, punctuation or a unit in brackets."""
    return "".join(words(re.sub(r"\(.*\)|\[.*\]", "", name)) or words(name)) or name


def has_word(text: str, vocabulary: str) -> bool:
    """Whether a text holds any of some words."""
    return not set(words(text)).isdisjoint(vocabulary.split())


@lru_cache(maxsize=4096)
def role(name: str) -> str | None:
    """What a column of a triangle holds, going by its name.

    One of origin, development, calendar, paid, incurred, outstanding and exposure; or, more
    weakly, ``period`` or ``amount``.
    """
    whole = simplified(name)
    for found, names in _NAMES.items():
        if whole in names.split():
            return found
    if has_word(name, _COUNTS) or is_average(name):
        return None
    if re.fullmatch(
        rf"(pay|paid|payment|transaction|booking)({_PERIODS.replace(' ', '|')})", whole
    ):
        return "calendar"
    if re.fullmatch(rf"(loss|claim|incurred)({_PERIODS.replace(' ', '|')})", whole):
        return "origin"
    if has_word(name, "case") and has_word(name, _WORDS["paid"]):
        return "paid"
    # German and Dutch join their words: Anfalljahr, Entwicklungsjahr.
    stem = re.sub(rf"s?({'|'.join(_PERIODS.split())}|lag|loss)s?$", "", whole)
    for found, vocabulary in _WORDS.items():
        if has_word(name, vocabulary) or {stem, whole} & set(vocabulary.split()):
            return found
    if whole in _PERIODS.split():
        return "period"
    return "amount" if has_word(name, _AMOUNTS) else None


def is_average(name: str) -> bool:
    """Whether a header is that of an amount for each claim, or of a rate."""
    return has_word(name, _AVERAGES) or "perclaim" in simplified(name)


def is_expense(name: str) -> bool:
    """Whether a header is that of expenses or recoveries alone, without the losses."""
    others = (
        "alae ulae lae dcc dcce expense expenses fees salvage subrogation recoveries kosten frais"
    )
    together = (
        has_word(name, "loss losses incl including excl excluding ex net with") or "&" in name
    )
    return has_word(name, others) and not (together and not has_word(name, "adjustment"))


def is_case_reserve(name: str) -> bool:
    """Whether a header or a title is that of case reserves, and not of IBNR or a whole reserve."""
    others = "ibnr ibner bulk posted booked total technical ultimate incurred reported paid"
    return (has_word(name, _WORDS["outstanding"]) or simplified(name) == "os") and not (
        has_word(name, others) or is_expense(name) or is_average(name)
    )


def says_change(name: str) -> bool:
    """Whether a header or a type speaks of a movement in an amount, not of its balance."""
    stems = r"chang|chg|mov|mvm?t|mouv|delta|adjust|incr|decr|releas|anderung|varia|mutatie"
    return bool(re.search(stems, " ".join(words(name))))


def period_months(text: str) -> int | None:
    """The length of the period that a header speaks of, if it speaks of one."""
    for months, pattern in (
        (3, r"quart|qtr|trimes|kwartaal|^[ad]?q\d*$"),
        (1, r"month|monat|mois|maand|^(dev|d)?m\d*$"),
        (12, r"year|jahr|annee|jaar|^[ad]?y\d*$"),
    ):
        if re.search(pattern, "".join(words(text))):
            return months
    return None


def origin_basis(headings: Mapping[str, str]) -> Literal["accident", "underwriting"]:
    """Whether the origins' header says that they are underwriting periods."""
    pattern = r"underwrit|policy|zeichnung|souscription|suscripcion|\b(uwy?|uy|py|yoa)\b|of account"
    found = re.search(pattern, " ".join(words(headings.get("origin", ""))))
    return "underwriting" if found else "accident"


def is_total(label: str) -> bool:
    """Whether a label is that of a total, and nothing else."""
    rest = [word for word in words(label) if word not in ("grand", "sub", "general")]
    return len(rest) == 1 and rest[0] in _TOTALS.split()


def is_summary(label: str) -> bool:
    """Whether a label is that of a total, an average, a check or the years before the first."""
    return has_word(label, _SUMMARIES) or label.startswith(("<", "≤"))


def is_factors(title: str) -> bool:
    """Whether a title is that of development factors."""
    return has_word(title, _FACTORS) or "agetoage" in simplified(title)


def says_cumulative(text: str) -> bool | None:
    """Whether a title or a name says cumulative, says incremental, or says neither or both."""
    rest, incremental = re.subn(_INCREMENTAL, "", " ".join(words(text)))
    cumulative = bool(re.search(_CUMULATIVE, rest))
    return None if cumulative == bool(incremental) else cumulative
