"""Covariate formulas. They are parsed and never evaluated, so a formula cannot run code."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from bayesres.arrays import Floats, Ints, rounded
from bayesres.errors import InputError
from bayesres.models.claims.data.history import BUILT_IN, Rows
from bayesres.options import unknown

_TRANSFORMS: dict[str, Callable[[Floats], Floats]] = {
    "": np.asarray,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "square": np.square,
}
_MOST_COLUMNS = 150
_MOST_CHARACTERS, _MOST_PRODUCTS = 2_000, 5_000
_HOW = (
    "use column names joined by +, : or *, and C(x), bins(x, 10, 20), log(x), log1p(x), sqrt(x) "
    "or square(x); put `backticks` round a name with spaces"
)


@dataclass(frozen=True)
class Factor:
    """A variable as a formula names it."""

    variable: str
    transform: str = ""
    cuts: tuple[float, ...] = ()

    def __str__(self) -> str:
        plain = self.transform in ("", "C", "bins")
        return self.variable if plain else f"{self.transform}({self.variable})"


@cache
def parse(formula: str) -> tuple[tuple[Factor, ...], ...]:
    """A formula's terms, each a product of factors. The intercept is always there, and left out."""
    text = formula.strip().removeprefix("~").strip()
    if not text:
        return ()
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"a formula is over {_MOST_CHARACTERS:,} characters long; shorten it")
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    try:
        if "~" in text or "|" in text:
            raise ValueError(text)
        _products(DefaultFormulaParser().get_ast(text))
        terms = [term.factors for term in Formula(text)]
        if not any(str(factors[0]) == "1" for factors in terms):
            raise ValueError(text)
        return tuple(
            tuple(_factor(x.expr, x.eval_method.value) for x in factors)
            for factors in terms
            if [str(x) for x in factors] != ["1"]
        )
    except OverflowError:
        raise InputError(
            f"the formula {formula!r} expands to over {_MOST_PRODUCTS:,} products; lower its "
            "powers, or list the interactions that matter"
        ) from None
    except Exception:  # formulaic and ast raise errors of many kinds on bad text.
        raise InputError(f"cannot use the formula {formula!r}; {_HOW}") from None


def _products(node: Any) -> int:
    """How many products the expansion of a syntax tree forms, found without forming them."""
    if not hasattr(node, "operator"):
        return 1
    sizes, symbol = [_products(part) for part in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        count = int(max(sizes[0], 2) ** float(str(node.args[1])))
    elif symbol == ":":
        count = math.prod(sizes)
    else:
        count = sum(sizes) + (math.prod(sizes) if symbol == "*" else 0)
    if count > _MOST_PRODUCTS:
        raise OverflowError
    return count


def _factor(text: str, method: str) -> Factor:
    if method == "lookup":
        return Factor(text)
    before, *quoted = text.split("`")
    match ast.parse(f"{before}x{quoted[1]}" if len(quoted) == 2 else text, mode="eval").body:
        case ast.Call(ast.Name(transform), [ast.Name(variable), *more], []):
            cuts = tuple(sorted({float(ast.literal_eval(cut)) for cut in more}))
            if transform in (("bins",) if cuts else ("C", *_TRANSFORMS)):
                return Factor(quoted[0] if quoted else variable, transform, cuts)
    raise ValueError(text)


def _checked(formula: str) -> str:
    parse(formula)
    return formula


#: An option that holds a formula.
FormulaText = Annotated[str, AfterValidator(_checked)]


def variables(formula: str) -> list[str]:
    """The names that a formula uses."""
    return list(dict.fromkeys(factor.variable for term in parse(formula) for factor in term))


@dataclass(frozen=True, eq=False)
class _Coding:
    """A factor fitted to data. Each row has one level, and a value; missing is the last level.

    A category's value is 1. A number has one level, and is standardised.
    """

    factor: Factor
    labels: tuple[str, ...]
    cuts: Floats | None = None
    reference: int | None = None
    bounds: tuple[float, float] = (0.0, 0.0)
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def fitted(cls, factor: Factor, rows: Rows, contrast: bool) -> "_Coding":
        seen = rows.variable(factor.variable)
        # Levels come from all reported claims: an open claim may have one that has never paid.
        everywhere, levels = rows.history.covariates.get(factor.variable, (seen, None))
        missing = (f"{factor.variable}[missing]",) if np.isnan(everywhere).any() else ()
        if levels is not None and factor.transform not in ("", "C"):
            raise InputError(f"{factor.variable} holds text, so {factor.transform} cannot take it")
        if factor.transform == "bins":
            cuts = np.array(factor.cuts)
            names = [f"{low:g} to {high:g}" for low, high in pairwise([-np.inf, *cuts, np.inf])]
        elif levels is not None or factor.transform == "C":
            values = np.unique(everywhere[~np.isnan(everywhere)])
            cuts = (values[1:] + values[:-1]) / 2
            names = [f"{x:g}" if levels is None else levels[int(x)] for x in values]
        else:
            return cls._number(factor, seen[~np.isnan(seen)], missing)
        labels = (*(f"{factor}[{name}]" for name in names), *missing)
        commonest = int(np.bincount(_level(everywhere, cuts, len(labels)), minlength=1).argmax())
        return cls(factor, labels, cuts, commonest if contrast else None)

    @classmethod
    def _number(cls, factor: Factor, seen: Floats, missing: tuple[str, ...]) -> "_Coding":
        seen = seen if len(seen) else np.ones(1)
        with np.errstate(all="ignore"):
            values = _TRANSFORMS[factor.transform](seen)
        if not np.isfinite(values).all():
            raise InputError(
                f"{factor} has no value where {factor.variable} is "
                f"{seen[~np.isfinite(values)][0]:g}; use log1p or bins, or correct the column"
            )
        return cls(
            factor,
            (str(factor), *missing),
            bounds=(seen.min(), seen.max()),
            centre=values.mean(),
            scale=values.std() if np.ptp(values) else 1.0,
        )

    def code(self, rows: Rows) -> tuple[Ints, Floats | float]:
        raw = rows.variable(self.factor.variable)
        if self.cuts is not None:
            return _level(raw, self.cuts, len(self.labels)), 1.0
        missing = np.isnan(raw)
        # An effect is not extrapolated beyond the values it was fitted on.
        values = _TRANSFORMS[self.factor.transform](np.clip(raw, *self.bounds))
        standard = rounded((values - self.centre) / self.scale)
        return missing.astype(np.int64), np.where(missing, 1.0, standard)


def _level(values: Floats, cuts: Floats, levels: int) -> Ints:
    return np.where(np.isnan(values), levels - 1, np.searchsorted(cuts, values))


class Design:
    """The columns that a formula makes of some rows, ready to be applied to others.

    Attributes
    ----------
    labels, scales
        Each column's name, and what its numbers were divided by.
    """

    def __init__(self, formula: str, rows: Rows) -> None:
        known = [*rows.history.covariates, *BUILT_IN, *([] if rows.score is None else ["score"])]
        self.variables = variables(formula)
        for name in self.variables:
            if name not in known:
                raise rows.history.claims.error(str(unknown("covariate", name, known)))
        terms = parse(formula)
        present = {frozenset(), *map(frozenset, terms)}
        self._terms: list[tuple[list[_Coding], Ints]] = []
        self.labels: list[str] = []
        self.scales: list[float] = []
        for term in terms:
            # A category drops its commonest level if a lower term already stands for it.
            codings = [_Coding.fitted(x, rows, frozenset(term) - {x} in present) for x in term]
            size = math.prod(len(coding.labels) for coding in codings)
            if len(self.labels) + size > _MOST_COLUMNS:
                raise InputError(
                    f"the formula {formula!r} makes over {_MOST_COLUMNS} columns; group the levels "
                    f"of {':'.join(map(str, term))}, or leave it out"
                )
            self._terms.append((codings, self._add_columns(codings)))

    def _add_columns(self, codings: list[_Coding]) -> Ints:
        columns = []
        for levels in product(*(range(len(coding.labels)) for coding in codings)):
            pairs = list(zip(codings, levels, strict=True))
            if any(level == coding.reference for coding, level in pairs):
                columns.append(-1)
                continue
            columns.append(len(self.labels))
            self.labels.append(":".join(coding.labels[level] for coding, level in pairs))
            self.scales.append(math.prod(coding.scale for coding, level in pairs if level == 0))
        return np.array(columns)

    def entries(self, rows: Rows) -> list[tuple[Ints, Floats | float]]:
        """For each term, the one column that each row fills (-1 for none), and with what."""
        found = []
        for codings, columns in self._terms:
            combined, value = codings[0].code(rows)
            for coding in codings[1:]:
                level, own = coding.code(rows)
                combined, value = combined * len(coding.labels) + level, value * own
            found.append((columns[combined], value))
        return found

    def matrix(self, rows: Rows) -> Floats:
        """The design matrix."""
        matrix = np.zeros((len(rows), len(self.labels) + 1))
        for column, value in self.entries(rows):
            matrix[np.arange(len(rows)), column] = value
        return matrix[:, :-1]
