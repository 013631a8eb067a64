"""The command's flags, and which of them go together."""

import argparse
from pathlib import Path
from typing import NoReturn

import segstats
from segstats.data.counts import ARGUMENTS
from segstats.inference.covariance import COV_TYPES
from segstats.models.fit_options import KNOTS
from segstats.models.variance import VARIANCES
from segstats.report.effects.growth import METHODS
from segstats.report.formats import listed
from segstats.selection.choosing import CRITERIA

# The flags whose choices --auto makes itself, in the order in which a message lists them.
NOT_WITH_AUTO = (
    "formula",
    "degree",
    "continuous",
    "season",
    "shared",
    "time_unit",
    "k",
    "max_k",
    "min_size",
    "criterion",
    "penalty",
    "cov_type",
    "breakpoints",
    "slopes",
    "knots",
    "se",
    "percent_change",
    "family",
    "exposure",
    "trials",
    "pooled",
    "variance",
)
# The flags of a model that --se, which makes its own, has no place for.
NOT_WITH_SE = (
    "formula",
    "weights",
    "family",
    "exposure",
    "trials",
    "season",
    "shared",
    "time_unit",
    "pooled",
)
USAGE = """segstats [FILE] --y COL [--along COL] --auto
       segstats [FILE] --y COL [--along COL] [--degree D] [options]
       segstats [FILE] --formula "y ~ a + b" --along COL [options]"""


class _Parser(argparse.ArgumentParser):
    """Raises a mistake, where argparse would print it and exit."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See segstats --help.")


def parser() -> argparse.ArgumentParser:
    """Return the parser of all the flags."""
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
    parser.add_argument(
        "--compile", action="store_true", help="compile for every kind of fit now, so that no later fit waits"
    )
    parser.add_argument("--version", action="version", version=f"segstats {segstats.__version__}")
    _add_model_flags(parser)
    _add_fit_flags(parser)
    _add_output_flags(parser)
    _add_file_flags(parser)
    return parser


def _add_model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("--y", type=_text, metavar="COL", help="the response, for a trend")
    add("--formula", type=_text, help="the response and regressors, in place of --y")
    add(
        "--along",
        type=_text,
        metavar="COL",
        help="the numbers or dates to break along, parts such as year,month, or 'row' (default for --y)",
    )
    add(
        "--by",
        type=_text,
        action="append",
        metavar="COL",
        help="fit each group of rows that share this column's value; may be repeated",
    )
    add("--groups", type=_text, metavar="COL", help="each row's group; the groups share their breaks")
    add("--reference", type=_text, metavar="NAME", help="the group whose effects are taken from the others'")
    add("--pooled", action="store_true", help="let the groups share all but their intercepts, as a panel")
    add("--auto", action="store_true", help="choose levels, lines or joined lines, the season, k and errors")
    add("--degree", type=int, metavar="D", help="0 for levels, 1 for lines (the default), up to 5")
    add("--continuous", action="store_true", help="fit lines that meet at the breaks")
    add(
        "--season",
        action="extend",
        type=_periods,
        metavar="PERIOD",
        help="a pattern that repeats: Y, W, D, a number or auto; several with commas; Y:6 sets the harmonics",
    )
    add(
        "--shared",
        type=_text,
        action="append",
        metavar="TERMS",
        help="what does not break: terms with --formula, or columns with --y; may be repeated",
    )
    add("--weights", type=_text, metavar="COL", help="weights, inversely proportional to the noise variance")
    add(
        "--se",
        type=_text,
        metavar="COL",
        help="the standard errors of the rates in --y; fits joined lines to their logs",
    )
    add("--family", choices=ARGUMENTS, metavar="NAME", help="for counts: poisson, quasipoisson or binomial")
    add("--exposure", type=_text, metavar="COL", help="what Poisson counts are out of, such as people")
    add("--trials", type=_text, metavar="COL", help="the trials behind binomial successes")
    add(
        "--variance",
        choices=VARIANCES,
        metavar="KIND",
        help="common (the default), or segment: each has its own, and a change in it is a break",
    )
    add("--time-unit", metavar="UNIT", help="what slopes along dates are per: Y, Q, M, W, D (the default), h")


def _add_fit_flags(parser: argparse.ArgumentParser) -> None:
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
    add(
        "--knots",
        choices=KNOTS,
        metavar="WHERE",
        help="where joined lines may meet: anywhere, or observed values",
    )
    add("--max-k", type=int, metavar="K", help="the most segments to try when choosing")
    add("--min-size", type=float, metavar="M", help="the fewest rows in a segment, or a share below 1")
    add("--criterion", choices=CRITERIA, metavar="RULE", help=f"what chooses k: {', '.join(CRITERIA)}")
    add("--min-change", type=float, metavar="SIZE", help="with k chosen, keep no smaller change")
    add(
        "--penalty",
        type=float,
        metavar="B",
        help="in place of -k, the SSR or deviance that a break must save",
    )
    add(
        "--robust",
        action=argparse.BooleanOptionalAction,
        help="set outliers aside; by default only --auto does, where there are any",
    )
    cov_types = (*COV_TYPES, "cluster")
    add("--cov-type", choices=cov_types, default="nonrobust", metavar="TYPE", help=", ".join(cov_types))


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the output").add_argument
    add("--table", action="store_true", help="print only the segments, as CSV")
    add(
        "--percent-change",
        choices=METHODS,
        metavar="METHOD",
        help="print only the percent changes, as CSV, with profile or nci intervals",
    )
    add("--report", metavar="OUT.html", help="also write a report with plots")


def _add_file_flags(parser: argparse.ArgumentParser) -> None:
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


def _text(argument: str) -> str:
    """Read as UTF-8 the bytes of a name that an ASCII locale could not decode."""
    return argument.encode(errors="surrogateescape").decode(errors="surrogateescape")


def _periods(text: str) -> list[tuple[str | float, int | None]]:
    """Read periods, each with the number of harmonics that follows its colon, if it has one."""

    def period(word: str) -> str | float:
        try:
            return int(word) if word.isdecimal() else float(word)
        except ValueError:
            return word

    periods = []
    for word in text.split(","):
        name, colon, count = (part.strip() for part in word.partition(":"))
        if colon and not count.isdecimal():
            raise argparse.ArgumentTypeError(f"give a whole number of harmonics, as in Y:6, not {word!r}")
        periods.append((period(name), int(count) if colon else None))
    return periods


def _slopes(text: str) -> list[float | None]:
    words = [word.strip() for word in text.strip("[]").split(",")]
    try:
        return [None if word.lower() in ("free", "none", "") else float(word) for word in words]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or 'free' for each segment, not {text!r}") from None


def validate(args: argparse.Namespace) -> None:
    """Refuse flags that contradict each other. With no file, fill in the flags for the example data."""
    if args.auto:
        _refuse_choices_with_auto(args)
    if args.se is not None:
        _refuse_model_with_se(args)
    if args.table and args.percent_change:
        raise ValueError("--table and --percent-change each print one table. Leave out one of them.")
    joining = _given(args, ("continuous", "slopes", "knots", "se"))
    args.continuous = bool(joining)
    is_formula = args.formula is not None
    if is_formula and args.y is not None:
        raise ValueError("Give --y or --formula, not both.")
    if is_formula and args.degree is not None:
        raise ValueError("--degree is for --y. With --formula, write the terms in the formula.")
    if args.continuous and args.degree not in (None, 1):
        raise ValueError(f"{joining[0]} fits straight lines. Leave out --degree.")
    if args.continuous and args.variance == "segment":
        raise ValueError(f"--variance segment is for pieces that jump. Leave out either it or {joining[0]}.")
    if is_formula and args.time_unit is not None and not args.continuous:
        raise ValueError("--time-unit is for --y or --continuous, whose slopes are in time.")
    if args.k is not None and args.max_k is not None:
        raise ValueError("--max-k serves to choose the number of segments. Leave out it or -k.")
    if args.k is not None and args.criterion is not None:
        raise ValueError("--criterion serves to choose the number of segments. Leave out it or -k.")
    if args.k is not None and args.penalty is not None:
        raise ValueError("--penalty settles the number of segments. Leave out either it or -k.")
    if args.file and args.report and _resolved(args.file) == _resolved(args.report):
        raise ValueError("--report would overwrite FILE. Give the report another name.")
    if args.file is None:
        args.along = args.along or "year"
        if not is_formula:
            args.y = args.y or "volume"
            args.degree = args.degree or 0


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> list[str]:
    """Return those of the named flags that the user gave, as they are spelt."""
    flags = []
    for name in names:
        value = getattr(args, name)
        if value is not None and value is not False:
            flags.append("-k" if name == "k" else "--" + name.replace("_", "-"))
    return flags


def _refuse_model_with_se(args: argparse.Namespace) -> None:
    flags = _given(args, NOT_WITH_SE)
    if flags:
        raise ValueError(
            f"--se fits a yearly trend to the rates in --y. Leave out either it or {listed(flags)}."
        )
    if args.along is None:
        raise ValueError("--se needs --along, the column of years.")


def _refuse_choices_with_auto(args: argparse.Namespace) -> None:
    flags = _given(args, NOT_WITH_AUTO)
    if flags:
        raise ValueError(
            f"--auto chooses the model and the fit for --y. Leave out either it or {listed(flags)}."
        )


def _resolved(path: str) -> Path:
    return Path(path).expanduser().resolve()
