"""A model's formula, such as `group * trial + (1 | litter)`. formulaic expands its operators; nothing in it is run."""

import re
from dataclasses import dataclass
from typing import Any

from bids_app.methods.statistics.design import Term

MAX_NAMES, MAX_TERMS = 24, 64
MAX_CHARACTERS, MAX_SIGNS = 2000, 150
MAX_EXPANDED = 4096  # terms before any is taken away; 24 crossed names would make 17 million
FUNCTIONS = {
    "C": "C",
    "factor": "C",
    "log": "log",
    "sqrt": "sqrt",
    "rank": "rank",
    "scale": "scale",
    "center": "center",
}
NAME = r"`[^`]+`|[^\W\d][\w.]*(?:-(?!1\b)\w[\w.]*)*"  # a hyphen within a word, as in pet_trc-FDG_Ce, is no minus
SQUARE = re.compile(rf"\bI\(\s*({NAME})\s*(?:\*\*|\^)\s*2\s*\)")
PIECE = re.compile(rf"{SQUARE.pattern}|([^\W\d][\w.]*)\(\s*({NAME})\s*\)|({NAME})(\()?")
GROUPING = re.compile(r"(?:^|\+)\s*\(([^|()]*)\|\|?([^|()]*)\)\s*(?=\+|$)")
NO_NUMBERS = "It always has an intercept, and holds no other number."


class FormulaError(ValueError):
    """Says what is wrong, in a sentence. `word` is a function that is not known."""

    def __init__(self, message: str, word: str = "") -> None:
        super().__init__(message)
        self.word = word


@dataclass(frozen=True)
class Variable:
    column: str
    function: str = ""  # one of FUNCTIONS' values, or "square"

    @property
    def label(self) -> str:
        if self.function == "square":
            return f"I({self.column}**2)"
        return f"{self.function}({self.column})" if self.function else self.column


@dataclass(frozen=True)
class Formula:
    terms: tuple[Term, ...]  # of labels. One empty term, if only the mean is tested
    variables: dict[str, Variable]  # by label
    groupings: dict[tuple[str, ...], tuple[str, ...]]  # the columns that make each, and the labels that have own slopes

    @property
    def columns(self) -> list[str]:
        grouped = [column for columns in self.groupings for column in columns]
        return list(dict.fromkeys([*(variable.column for variable in self.variables.values()), *grouped]))


def parse_formula(text: str) -> Formula:
    """Names are first replaced by placeholders, so that formulaic sees only operators."""
    found: dict[str, Variable] = {}
    if len(text := " ".join(text.split())) > MAX_CHARACTERS:
        raise FormulaError(f"It has {len(text)} characters, and the most is {MAX_CHARACTERS}.")
    plain = PIECE.sub(lambda piece: _placeholder(piece, found), text.removeprefix("~"))
    _check(plain)
    groupings: dict[tuple[str, ...], tuple[str, ...]] = {}
    for slopes, groups in GROUPING.findall(plain):
        own = tuple(found[name].label for name in re.findall(r"v\d+", slopes))
        for term in _expand(groups, found):
            groupings[tuple(variable.column for variable in term)] = own
    rest = GROUPING.sub("", plain).strip().removeprefix("+") or "1"
    if "|" in rest:
        raise FormulaError("A grouping is added on its own, in brackets: group + (1 | litter).")
    terms = sorted(_expand(rest, found), key=len)
    if len(terms) > MAX_TERMS:
        raise FormulaError(f"It has {len(terms)} terms, and the most is {MAX_TERMS}.")
    variables = {variable.label: variable for term in terms for variable in term}
    return Formula(tuple(tuple(own.label for own in term) for term in terms) or ((),), variables, groupings)


def _placeholder(piece: re.Match[str], found: dict[str, Variable]) -> str:
    squared, function, argument, name, bracket = piece.groups()
    if bracket or (function and function not in FUNCTIONS):
        known = f"{', '.join(f'{own}(x)' for own in FUNCTIONS)} and I(x**2)"
        raise FormulaError(f"Its only functions are {known}, each of one column.", function or name)
    variable = Variable((squared or argument or name).strip("`"), "square" if squared else FUNCTIONS.get(function, ""))
    key = next((key for key, own in found.items() if own == variable), f"v{len(found)}")
    found[key] = variable
    return f" {key} "


def _check(plain: str) -> None:
    if not plain.strip():
        raise FormulaError('It is empty. To test the mean against 0, write "1".')
    if "~" in plain:
        raise FormulaError("Write only what follows the ~, and name the outcome in y.")
    if stray := re.search(r"[^v\d\s+\-*/:^()|]", plain):
        raise FormulaError(f"It cannot hold {stray[0]}. Put a column's name in backticks if it has spaces or signs.")
    powers = re.findall(r"(\)?)\s*(?:\*\*|\^)\s*(\d*)", plain)
    if len(powers) > 1 or any(not bracket or power not in ("2", "3") for bracket, power in powers):
        raise FormulaError("A power is written (a + b + c)**2 for interactions, once, and I(a**2) for a square.")
    if re.search(r"(?<![v\d])(?!1\b)\d", re.sub(r"(\*\*|\^)\s*\d", "", plain)):
        raise FormulaError(NO_NUMBERS)
    if (count := plain.count("v")) > (most := MAX_NAMES // (1 + len(powers))):
        raise FormulaError(f"It names columns {count} times, and the most is {most}.")
    if (count := len(re.findall(r"[^v\d\s]", plain))) > MAX_SIGNS:
        raise FormulaError(f"It has {count} signs and brackets, and the most is {MAX_SIGNS}.")


def _expand(plain: str, found: dict[str, Variable]) -> list[tuple[Variable, ...]]:
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    try:
        if min(_most_terms(DefaultFormulaParser().get_ast(plain)), 2 ** len(found)) > MAX_EXPANDED:
            raise FormulaError(f"It expands to thousands of terms, and the most is {MAX_TERMS}.")
        terms = [[factor.expr for factor in term.factors] for term in DefaultFormulaParser().get_terms(plain).root]
    except (FormulaicError, SyntaxError) as error:
        cause = re.sub(r"\bv\d+\b", lambda key: found[key[0]].label, str(error).partition("\n")[0])
        cause = "A bracket has no partner." if "context marker" in cause else cause
        raise FormulaError(cause.replace("insuffient", "too few")) from None
    if ["1"] not in terms or any(name not in found for term in terms if term != ["1"] for name in term):
        raise FormulaError(NO_NUMBERS)
    return [tuple(found[name] for name in term) for term in terms if term != ["1"]]


def _most_terms(node: Any) -> int:
    """Of a node of formulaic's tree, without making them."""
    counts = [_most_terms(own) for own in getattr(node, "args", ())]
    if len(counts) != 2:
        return max(counts, default=1)
    (left, right), sign = counts, node.operator.symbol
    return {"*": left + right + left * right, ":": left * right, "**": left**3, "^": left**3}.get(sign, left + right)
