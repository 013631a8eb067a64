"""Parse a formula's text into its terms, and find the names that they use."""

import ast
import keyword
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from math import comb
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from segstats import limits

if TYPE_CHECKING:
    from patsy.infix_parser import ParseNode

Term: TypeAlias = tuple[str, ...]  # the Python code of each factor; the intercept has none
INTERCEPT: Term = ()
QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""  # a string literal
MAX_POWER = 60  # (a + b + ...) ** p is counted up to this p, which is far past the limit on terms


class Terms(NamedTuple):
    """The terms of a formula, and those that are shared."""

    left: list[Term]
    right: list[Term]
    shared: list[Term]


def read_typed(text: str, shared: str | None, columns: Iterable[object]) -> Terms:
    """As `read`, for a new formula. Operators that mean one thing in R and another in Python are refused."""
    for part in (text, shared):
        if isinstance(part, str):
            _refuse_r_operators(part)
    return read(text, shared, columns)


def _refuse_r_operators(text: str) -> None:
    """Refuse ``|`` between terms and ``^`` before a number, which would act on the bits of whole numbers."""
    code = re.sub(QUOTED, "''", text)
    if re.search(r"\^\s*\(?-?\.?\d", code):
        raise ValueError(
            f"In {text!r}, ^ would be a bitwise XOR. Write a power with **, as in I(x**2), and a XOR with "
            "np.bitwise_xor."
        )
    is_python: list[bool] = []  # for each open bracket, whether it starts a call or a subscript
    for token in re.findall(r"\w\s*\(|[][()|]", code):
        if token in ")]":
            is_python = is_python[:-1]
        elif token != "|":
            is_python.append(token != "(")
        elif not any(is_python):
            raise ValueError(
                f"{text!r} uses | as a mixed model does, but random effects are not offered. Name the column "
                "in groups= for breaks that the groups have in common, with pooled=True if only their "
                "intercepts differ. For a logical OR, write I(a | b)."
            )


def read(text: str, shared: str | None, columns: Iterable[object] = ()) -> Terms:
    """Parse a formula and its shared terms. The names of the ``columns`` are used only for hints."""
    if not isinstance(text, str) or "~" not in text or not text.split("~")[0].strip():
        raise ValueError(f"formula must be text of the form 'y ~ x', not {text!r}.")
    left, right = _parse(text, f"formula {text!r}", columns)
    if shared is None:
        return Terms(left, right, [])
    if not isinstance(shared, str):
        raise TypeError(
            f"With a formula, shared must be text such as 'z + C(month)', not {type(shared).__name__}. "
            "Put the values in data and name them."
        )
    if "~" in shared.partition("(")[0] or not shared.strip():
        raise ValueError(
            f"shared must be the right side of a formula, such as 'z + C(month)', not {shared!r}."
        )
    _, others = _parse(f"0 + {shared}", f"shared={shared!r}", columns)
    if not others:
        raise ValueError(f"shared={shared!r} has no terms. Name some, or leave it out.")
    if not right:
        raise ValueError(f"{text!r} has no term that could break. Add one, such as the intercept.")
    for term in others:
        if set(term) in map(set, right):
            way_out = "Keep it in one" if term else "Write '0 +' in the formula to share it"
            raise ValueError(
                f"{':'.join(term) or 'Intercept'} cannot both break and be shared, but it is in {text!r} "
                f"and in shared={shared!r}. {way_out}."
            )
    return Terms(left, right, others)


def _parse(text: str, shown: str, columns: Iterable[object]) -> tuple[list[Term], list[Term]]:
    """Return both sides. ``inf`` and ``nan`` are names, which patsy alone would take for numbers."""
    from tokenize import TokenError

    from patsy import ModelDesc, PatsyError
    from patsy.parse_formula import parse_formula

    mark = "__as_a_name"
    try:
        tree = parse_formula(re.sub(r"(?i)\b(inf|infinity|nan)\b", rf"\1{mark}", text))
        advice = "Use fewer interactions."
        limits.require(f"The number of terms in {shown}", _most_terms(tree), 10 * limits.COLUMNS, advice)
        model = ModelDesc.from_formula(tree)
        left, right = (
            [tuple(factor.code.replace(mark, "") for factor in term.factors) for term in side]
            for side in (model.lhs_termlist, model.rhs_termlist)
        )
        for code in factors(left + right):
            compile(code, "<formula>", "eval")
    except (PatsyError, SyntaxError, TokenError) as error:
        cause = error.message if isinstance(error, PatsyError) else error.args[0]
        raise ValueError(
            f"{shown} failed: {cause.splitlines()[0].replace(mark, '')}.{quoting_hint(text, columns)}"
        ) from None
    except RecursionError:
        raise ValueError(
            "The formula has more terms than patsy can read, which is a few hundred. "
            "Pass the columns to the constructor as exog."
        ) from None
    return left, right


def _most_terms(node: "ParseNode") -> int:
    """Return an upper bound on the number of terms, without expanding the formula."""
    match node.type, [_most_terms(argument) for argument in node.args]:
        case "*", [a, b]:
            return a + b + a * b
        case ":", [a, b]:
            return a * b
        case "**", [a, _] if node.args[1].token and str(node.args[1].token.extra).isdigit():
            power = min(a, int(node.args[1].token.extra), MAX_POWER)
            return sum(comb(a, size) for size in range(1, power + 1))
        case _, counts:
            return sum(counts) or 1


def factors(terms: Iterable[Term]) -> list[str]:
    """Return each factor once, in order."""
    return list(dict.fromkeys(code for term in terms for code in term))


def quoting_hint(text: str, columns: Iterable[object]) -> str:
    """Say how to write a column that the text mentions and that Python cannot read as a name."""
    awkward = [c for c in columns if isinstance(c, str) and (keyword.iskeyword(c) or not c.isidentifier())]
    for name in sorted(filter(str.strip, awkward), key=len, reverse=True):
        if re.search(rf"""(?<![\w'"]){re.escape(name)}(?![\w'"])""", text):
            return f" Write the column {name!r} as Q({name!r})."
    return ""


def names(code: str, scope: Mapping[str, object]) -> list[str]:
    """Return the names that a factor looks up: no keywords, attributes or text, except what is in ``Q``."""
    found: list[Any] = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        match node:
            case ast.Name(name):
                found.append(name)
            case ast.Call(ast.Name("Q"), [ast.Constant(label)]):
                found.append(label)
            case ast.Call(ast.Name("Q"), [argument]):
                with suppress(Exception):  # evaluating the factor reports it
                    found.append(eval(ast.unparse(argument), dict(scope)))
    found = [name for name in found if isinstance(name, str | int)]
    return list(dict.fromkeys(found))


def bare_name(code: str) -> str | None:
    """Return the variable's name if the factor is nothing more."""
    match ast.parse(code, mode="eval").body:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name
    return None


def takes_attribute(code: str) -> bool:
    """Say whether a factor converts a variable on purpose, as ``day.dt.date`` and ``x.astype(str)`` do."""
    nodes = ast.walk(ast.parse(code, mode="eval"))
    return any(isinstance(node, ast.Attribute) and ast.unparse(node.value) != "np" for node in nodes)


def is_same_code(code: str, text: str) -> bool:
    """Say whether ``text`` is this factor, however it is spaced."""
    try:
        return ast.dump(ast.parse(code)) == ast.dump(ast.parse(text.strip()))
    except (SyntaxError, ValueError):
        return False


def mentioned_names(text: str) -> set[str]:
    """Return every word and quoted string in a formula: a superset of the columns that it uses."""
    words = set(re.findall(r"[^\W\d]\w*", text))
    for literal in re.findall(QUOTED, text):
        with suppress(SyntaxError, ValueError):  # patsy reports a bad escape
            words.add(ast.literal_eval(literal))
    return words
