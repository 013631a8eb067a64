"""One table of the percent changes of all the groups."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Protocol

import pandas as pd

from segstats.data import options
from segstats.kernels.runtime import Meter
from segstats.models.groups.fit_function import FitFunction
from segstats.models.groups.grouped_table import GroupedTable
from segstats.models.groups.keys import Key, Split
from segstats.models.groups.tables import attempt
from segstats.report.effects.growth import METHODS
from segstats.report.groups import troubles
from segstats.report.progress import watching
from segstats.warning import warn

Outcome = tuple[pd.DataFrame | None, str | None, str | None]  # a group's table, its warnings and its error


class HasGroups(Protocol):
    """What `percent_change` reads of the `GroupResults` whose method it is."""

    _grouped: GroupedTable
    _fit_function: FitFunction
    _table: pd.DataFrame

    @property
    def _row_numbers(self) -> dict[Key, int]: ...


def percent_change(
    groups: HasGroups,
    alpha: float = 0.05,
    *,
    base: float | None = None,
    start: object = None,
    end: object = None,
    method: str = "profile",
    progress: bool | None = None,
) -> pd.DataFrame:
    """Return every group's percent changes, by segment and on average. Each group is fitted again.

    Parameters
    ----------
    alpha, base, start, end, method
        As for one fit's ``percent_change``.
    progress : bool, optional

    Returns
    -------
    DataFrame
        The groups' tables, indexed by key and segment, with the ``unit`` of each row. A group that has no
        such table has only a row ``"average"``, which gives its ``error``.

    Examples
    --------
    >>> import segstats
    >>> from statsmodels.datasets import grunfeld
    >>> trend = lambda firm: segstats.JoinpointRegression.from_rates(firm.invest, firm.year).fit(2)
    >>> table = segstats.fit_groups(grunfeld.load().data, "firm", trend).percent_change()
    >>> table.loc["IBM"].index.tolist()
    [0, 1, 'average']
    """
    arguments = {
        "alpha": options.number(alpha, "alpha", below=1),
        "start": start,
        "end": end,
        "method": options.choice(method, "method", METHODS),
    }
    if base is not None:
        arguments["base"] = options.number(base, "base", above=1)
    meter = Meter()
    job = partial(_tabulate_batch, groups._fit_function, groups._grouped.by, arguments)
    with watching(meter, "Fitting groups", progress):
        found = {key: outcome for batch in groups._grouped.map(job, meter) for key, outcome in batch.items()}
    outcomes = [found[key] for key in groups._row_numbers]
    return _stacked(outcomes, groups._table.index)


def _tabulate_batch(
    fit_function: FitFunction, by: Sequence[Hashable], arguments: dict[str, Any], batch: pd.DataFrame
) -> dict[Key, Outcome]:
    split = Split(batch, by)
    outcomes: dict[Key, Outcome] = {}
    for key, group in zip(split.keys(), split, strict=True):
        results, _, error = attempt(fit_function, group)  # The fit's own warnings are in the groups' table.
        if results is None:
            outcomes[key] = (None, None, error)
        else:
            outcomes[key] = attempt(partial(results.percent_change, **arguments))
    return outcomes


def _stacked(outcomes: list[Outcome], keys: pd.Index) -> pd.DataFrame:
    """Put the groups' tables under each other, and pass on their warnings and errors."""
    tables, warnings, errors = zip(*outcomes, strict=True)
    if all(errors):
        raise ValueError(f"No group has percent changes. {errors[0].partition(': ')[2]}")
    for message in dict.fromkeys(filter(None, warnings)):
        warn(message)
    failures = troubles(pd.DataFrame({"error": errors, "warnings": None}, keys))
    if failures:
        warn(f"{failures} The table has each group's error.")

    parts = {j: table.assign(unit=table.columns.name) for j, table in enumerate(tables) if table is not None}
    rows = [
        (j, segment) for j in range(len(keys)) for segment in (parts[j].index if j in parts else ["average"])
    ]
    owners, segments = map(list, zip(*rows, strict=True))
    stacked = pd.concat(parts).reindex(rows).rename_axis(columns=None)
    stacked["error"] = pd.Series(errors, dtype=object).take(owners).to_numpy()
    labels = keys.take(owners)
    levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
    name = "segment_number" if "segment" in keys.names else "segment"
    return stacked.set_axis(pd.MultiIndex.from_arrays([*levels, pd.Index(segments, object, name=name)]))
