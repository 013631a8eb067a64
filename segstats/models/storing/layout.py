"""The sections of a saved fit, and the type of each of their entries.

Every later release must read these as they stand, so add sections and change none. A section or an entry
that is not listed is refused, since the fit would mean something else without it.
"""

from types import UnionType

import numpy as np

from segstats.io.archive import Json, NewerError, require

Entries = dict[str, type | UnionType]
Array = np.ndarray
Number = int | float

REQUIRED: dict[str, Entries] = {
    "model": {"kind": str, "degree": int | None, "call": str},
    "rows": {"response": Array, "regressors": Array, "order": Array | None, "dropped": int},
    "labels": {"response": str, "regressors": list, "columns": list | None, "index": list | None},
    "axis": {
        "kind": str,
        "values": Array | None,
        "name": str,
        "source": str | int,
        "zone": str | list | None,
        "frequency": str | None,
        "time_unit": str | None,
    },
    "fit": {"edges": Array, "ssr": Number, "is_optimal": bool, "lower_bound": Number, "call": str},
    "search": {"method": str, "min_size": int},
    "errors": {"cov_type": str, "use_t": bool, "maxlags": int, "kernel": str, "use_correction": bool},
}
OPTIONAL: dict[str, Entries] = {
    "weights": {"values": Array},
    "counts": {"family": str, "sizes": Array | None, "column": str | None},
    "variance": {"kind": str},
    "shared": {"count": int},
    "season": {"cycles": list},
    "formula": {"settings": dict, "data": list, "values": dict, "modules": dict, "functions": list},
    "cutoffs": {"values": Array},
    "knots": {"values": Array},
    "placing": {"knots": str},
    "rates": {"name": str},
    "held": {"values": Array},
    "work": {"rounds": int, "span_costs": int, "table_steps": int},
    "choice": {"criterion": str, "is_descriptive": bool, "limit": str | None, "table": dict},
    "min_change": {"value": Number},
    "penalty": {"value": Number},
    "verdicts": {"statistics": Array, "pvalues": Array},
    "aside": {"cycles": list},
    "outliers": {"rows": Array, "edges": Array},
    "groups": {
        "codes": Array,
        "labels": list,
        "pooled": bool,
        "seasons": list,
        "places": Array,
        "is_clustered": bool,
    },
    "candidates": {"table": list},
}
FORMULA_SETTINGS: Entries = {
    "text": str,
    "shared": str | None,
    "intercept": bool,
    "bends": str | None,
    "along_term": bool,
    "names": dict,
    "variables": list,
    "skips_gaps": bool,
}
CYCLE: Entries = {
    "period": str | Number,
    "clock": str,
    "origin": int,
    "shift": Number,
    "step": Number,
    "slack": Number,
    "slots": int,
    "skipped": list,
    "waves": list,
    "harmonics": int | None,  # written only if it is set
}
GRID = ("clock", "origin", "shift", "step", "slack")  # the entries of a cycle that make its `Grid`


def check(sections: dict[str, Json]) -> None:
    """Refuse sections that this release does not know, and those that are not whole."""
    known = REQUIRED | OPTIONAL
    unknown = sorted(sections.keys() - known.keys())
    if unknown:
        raise NewerError(f"the section {unknown[0]!r}")
    for name in [*REQUIRED, *(name for name in OPTIONAL if name in sections)]:
        check_entries(name, sections[name], known[name])


def check_entries(name: str, section: dict[str, Json], entries: Entries) -> None:
    """As `check`, for one section."""
    unknown = sorted(section.keys() - entries.keys())
    if unknown:
        raise NewerError(f"the entry {unknown[0]!r} of {name!r}")
    for key, kind in entries.items():
        require(isinstance(section[key], kind), f"the entry {key!r} of {name!r} is of the wrong type")


def one_of(value: Json, what: str, choices: tuple[str, ...]) -> Json:
    """Return a word of the format, if this release knows it."""
    if value not in choices:
        raise NewerError(f"the {what} {value!r}")
    return value
