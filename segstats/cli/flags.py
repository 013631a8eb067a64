"""The command's flags, and which of them go together."""

import argparse
from pathlib import Path
from typing import NoReturn

import segstats
from segstats.data.counts import ARGUMENTS
from segstats.inference.covariance import COV_TYPES
from segstats.report.formats import listed
from segstats.selection.path import CRITERIA

NOT_WITH_AUTO: tuple[str, ...] = ("formula", "degree", "continuous", "season", "shared", "time_unit")
NOT_WITH_AUTO += ("k", "max_k", "min_size", "criterion", "cov_type", "breakpoints", "slopes")
NOT_WITH_AUTO += ("family", "exposure", "trials")
USAGE = """segstats [FILE] --y COL [--along COL] --auto
       segstats [FILE] --y COL [--along COL] [--degree D] [options]
       segstats [FILE] --formula "y ~ a + b" --along COL [options]"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See segstats --help.")


def parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="segstats",
        usage=USAGE,
        description="Find where a regression changes, and print its summary. With no FILE, the data are the "
        "Nile's yearly flow (--y volume --along year --degree 0).",
        allow_abbrev=False,
    )
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="CSV, TSV, xlsx, or a Parquet file or folder; - is standard input",
    )
    parser.add_argument("--version", action="version", version=f"segstats {segstats.__version__}")

    add = parser.add_argument_group("the model").add_argument
    add("--y", type=_text, metavar="COL", help="the response, for a trend")
    add("--formula", type=_text, help="the response and regressors, in place of --y")
    add(
        "--along",
        type=_text,
        metavar="COL",
        help="the numbers or dates to break along, or 'row' (the default for --y)",
    )
    add(
        "--by",
        type=_text,
        action="append",
        metavar="COL",
        help="fit each group of rows that share this column's value; may be repeated",
    )
    add("--auto", action="store_true", help="choose levels, lines or joined lines, the season, k and errors")
    add("--degree", type=int, metavar="D", help="0 for levels, 1 for lines (the default), up to 5")
    add("--continuous", action="store_true", help="fit lines that meet at the breaks")
    add(
        "--season",
        action="extend",
        type=_periods,
        metavar="PERIOD",
        help="a pattern that repeats: Y, W, D, a number or auto; several with commas",
    )
    add(
        "--shared",
        type=_text,
        action="append",
        metavar="TERMS",
        help="what does not break: terms with --formula, or columns with --y; may be repeated",
    )
    add("--weights", type=_text, metavar="COL", help="weights, inversely proportional to the noise variance")
    add("--family", choices=ARGUMENTS, metavar="NAME", help="for counts: poisson, quasipoisson or binomial")
    add("--exposure", type=_text, metavar="COL", help="what Poisson counts are out of, such as people")
    add("--trials", type=_text, metavar="COL", help="the trials behind binomial successes")
    add("--time-unit", metavar="UNIT", help="what slopes along dates are per: Y, Q, M, W, D (the default), h")

    add = parser.add_argument_group("the fit").add_argument
    add("-k", type=int, help="the number of segments; by default it is chosen")
    add(
        "--breakpoints",
        action="extend",
        type=lambda text: [word.strip() for word in text.split(",")],
        metavar="AT",
        help="where segments start, if that is known: numbers or dates, with commas",
    )
    add(
        "--slopes",
        type=_slopes,
        metavar="LIST",
        help="joined lines with some slopes held: free,0 levels off, and 0,free takes off",
    )
    add("--max-k", type=int, metavar="K", help="the most segments to try when choosing")
    add("--min-size", type=float, metavar="M", help="the fewest rows in a segment, or a share below 1")
    add("--criterion", choices=CRITERIA, metavar="RULE", help=f"what chooses k: {', '.join(CRITERIA)}")
    add("--cov-type", choices=COV_TYPES, default="nonrobust", metavar="TYPE", help=", ".join(COV_TYPES))

    add = parser.add_argument_group("the output").add_argument
    add("--table", action="store_true", help="print only the segments, as CSV")
    add("--report", metavar="OUT.html", help="also write a report with plots")

    add = parser.add_argument_group("the file, where it leaves a doubt").add_argument
    add("--load", action="store_true", help="hold even large Parquet in memory, and do not read it in parts")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--sep", metavar="CHAR", help="the character between cells, or 'tab'")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/04/1961 is 1 April")
    add("--first-year", type=int, metavar="YEAR", help="the earliest year that two digits can mean")
    add(
        "--na-values",
        type=_text,
        action="append",
        metavar="TEXT",
        help="a cell that means missing; may be repeated",
    )
    add("--header-row", type=int, metavar="N", help="the row of names, from 1; 0 if there is none")
    add(
        "--sheet",
        type=lambda text: int(text) if text.isdecimal() else _text(text),
        help="its name, or number from 1",
    )
    return parser


def _text(argument: str) -> str:
    """Read as UTF-8 the bytes of a name that an ASCII locale could not decode."""
    return argument.encode(errors="surrogateescape").decode(errors="surrogateescape")


def _periods(text: str) -> list[str | float]:
    def period(word: str) -> str | float:
        try:
            return int(word) if word.isdecimal() else float(word)
        except ValueError:
            return word

    return [period(word.strip()) for word in text.split(",")]


def _slopes(text: str) -> list[float | None]:
    words = [word.strip() for word in text.strip("[]").split(",")]
    try:
        return [None if word.lower() in ("free", "none", "") else float(word) for word in words]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or 'free' for each segment, not {text!r}") from None


def settle(asked: argparse.Namespace) -> None:
    """Refuse flags that contradict each other, and fill in the example's."""
    is_formula = asked.formula is not None
    given = [
        name for name in NOT_WITH_AUTO if (value := getattr(asked, name)) is not None and value is not False
    ]
    if asked.auto and given:
        flags = listed(["-k" if name == "k" else "--" + name.replace("_", "-") for name in given])
        raise ValueError(f"--auto chooses the model and the fit for --y. Leave out either it or {flags}.")
    joins = "--continuous" if asked.continuous else "--slopes"
    asked.continuous |= asked.slopes is not None
    mistakes = {
        "Give --y or --formula, not both.": is_formula and asked.y is not None,
        "--degree is for --y. With --formula, write the terms in the formula.": is_formula
        and asked.degree is not None,
        f"{joins} fits straight lines. Leave out --degree.": asked.continuous
        and asked.degree not in (None, 1),
        "--time-unit is for --y or --continuous, whose slopes are in time.": is_formula
        and asked.time_unit is not None
        and not asked.continuous,
        "--max-k serves to choose the number of segments. Leave out it or -k.": None
        not in (asked.k, asked.max_k),
        "--criterion serves to choose the number of segments. Leave out it or -k.": None
        not in (asked.k, asked.criterion),
        "--report would overwrite FILE. Give the report another name.": asked.file
        and asked.report
        and Path(asked.file).expanduser().resolve() == Path(asked.report).expanduser().resolve(),
    }
    for message, is_made in mistakes.items():
        if is_made:
            raise ValueError(message)
    if asked.file is None:
        asked.along = asked.along or "year"
        if not is_formula:
            asked.y = asked.y or "volume"
            asked.degree = asked.degree or 0
