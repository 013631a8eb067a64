"""`fit_groups`: one fit for each shop, county or sensor."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import pandas as pd

from segstats.data.inputs import Table
from segstats.kernels.runtime import Meter
from segstats.models.groups.fit_function import FitFunction
from segstats.models.groups.grouped_table import group_table
from segstats.models.groups.results import GroupResults
from segstats.models.groups.tables import assemble, tabulate
from segstats.models.results import Results
from segstats.report.groups import troubles
from segstats.report.progress import watching
from segstats.warning import warn


def fit_groups(
    data: Table,
    by: Hashable | Sequence[Hashable],
    fit: Callable[[pd.DataFrame], Results],
    *,
    progress: bool | None = None,
) -> GroupResults:
    """Fit each group of a table's rows, and gather the answers in tidy tables.

    Parameters
    ----------
    data : DataFrame
        Of pandas, polars or Dask. A group's rows need not be together.
    by : str or list of str
        The columns, or levels of the index, whose values name a group. Rows with a missing key form
        groups of their own. A category with no rows forms none.
    fit : callable
        From one group to results. The group is a pandas DataFrame with all the columns, and with its rows
        in their order in ``data``. The function may run in another process, and is called again when a
        group's full results are needed, so it should give the same answer each time.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds.

    Returns
    -------
    GroupResults

    Warns
    -----
    UserWarning
        Once, if any group failed or warned. The messages are in the results' ``table``.

    Notes
    -----
    The work runs on the current Dask client, or on the scheduler in ``dask.config``. With neither, a long run
    starts a process for each core; a script needs no ``__main__`` guard for that. Without the extra
    ``segstats[dask]``, or if ``fit`` cannot be pickled, it stays in this process.

    Examples
    --------
    >>> import pandas as pd, segstats
    >>> sold = [1, 2, 1, 2, 9, 8, 9, 8] + [5, 4, 5, 6, 5, 4, 6, 5]
    >>> data = pd.DataFrame({"shop": ["Ely"] * 8 + ["Hove"] * 8, "day": [*range(8)] * 2, "sold": sold})
    >>> levels = lambda shop: segstats.SegmentedRegression.from_trend(shop.sold, shop.day, degree=0).fit()
    >>> groups = segstats.fit_groups(data, "shop", levels)
    >>> groups.table[["k", "nobs", "change"]]
          k  nobs  change
    shop
    Ely   2     8     7.0
    Hove  1     8     0.0
    >>> groups["Ely"].breakpoints.tolist()
    [4]
    """
    if not callable(fit):
        raise TypeError(
            f"fit must be a function from a group to results, not {type(fit).__name__}. "
            "For example: lambda group: segstats.auto_fit(group.sold, group.day)."
        )
    grouped = group_table(data, by)
    fit_function = FitFunction(fit)
    meter = Meter()
    with watching(meter, "Fitting groups", progress):
        batches = grouped.map(partial(tabulate, fit_function, grouped.by), meter)
    if not batches:
        raise ValueError("data has no rows, so there are no groups to fit.")
    groups = GroupResults(grouped, fit_function, *assemble(batches))
    message = troubles(groups.table)
    if message:
        warn(f"{message} The table has each group's error and warnings.")
    return groups
