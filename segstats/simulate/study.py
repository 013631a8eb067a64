"""A Monte Carlo study: seeded trials, checks of rates, figures and a saved record."""

import itertools
import json
import os
import platform
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from segstats.data.options import choice, number, whole
from segstats.io.writing import write_text
from segstats.simulate import figures, growth
from segstats.simulate.growth import Quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

T = TypeVar("T")


class Study:
    """Seeded trials at one of two scales.

    The environment variable ``SEGSTATS_SCALE`` is "quick" (the default) or "full", and
    ``SEGSTATS_SEED`` is a whole number (default 0).

    Parameters
    ----------
    name : str
        Names the saved files, and keeps this study's random numbers apart from those of others.
    ceiling : float, optional
        The most that ``mse`` may be over its bound in a `check`. With a ceiling, every such check is also
        run on the trivial estimators of `Sample.assess`, and is as expected only if they all fail it.

    Attributes
    ----------
    name, scale : str
    seed : int
    ceiling : float or None

    Examples
    --------
    The squared error of a mean falls as 1/n; that of a single draw does not.

    >>> def errors(rng, n):
    ...     noise = rng.normal(size=n)
    ...     yield {"case": "mean", "mse": noise.mean() ** 2, "bound": 1 / n}
    ...     yield {"case": "control: one draw", "mse": noise[0] ** 2, "bound": 1 / n}
    >>> study = Study("means")
    >>> table = study.run(errors, 500, n=[10, 100, 1000])
    >>> study.check("Mean", "n", table).verdict.to_dict()
    {'mean': 'bounded', 'control: one draw': 'grows'}
    """

    def __init__(self, name: str, *, ceiling: float | None = None) -> None:
        seed = os.environ.get("SEGSTATS_SEED") or "0"
        if not seed.isdecimal():
            raise ValueError(f"SEGSTATS_SEED must be a whole number, such as 1, not {seed!r}.")
        self.name = name
        self.ceiling = None if ceiling is None else number(ceiling, "ceiling")
        self.seed = int(seed)
        scale = os.environ.get("SEGSTATS_SCALE") or "quick"
        self.scale: str = choice(scale, "SEGSTATS_SCALE", ("quick", "full"))
        self._verdicts: dict[str, pd.DataFrame] = {}
        self._ratios: dict[str, tuple[pd.DataFrame, str, str, Quantile]] = {}

    def pick(self, quick: T, full: T) -> T:
        """Return the value for this study's scale.

        Examples
        --------
        >>> Study("demo").pick(quick=10, full=1000) in (10, 1000)
        True
        """
        return full if self.scale == "full" else quick

    def run(
        self, trial: Callable[..., Iterable[Mapping[str, object]]], repeats: int, **grid: Iterable[object]
    ) -> pd.DataFrame:
        """Repeat a trial at every combination of settings.

        Parameters
        ----------
        trial : callable
            ``trial(rng, **setting)`` yields a dict of measurements for each case that it compares. Its
            generator depends only on the seed, the study's and the trial's names, the setting and the repeat.
        repeats : int
        **grid : iterable
            The numbers or strings that each setting takes.

        Returns
        -------
        DataFrame
            A row for each dict, with the setting and the ``repeat``.

        Examples
        --------
        >>> def square(rng, n):
        ...     yield {"area": n * n}
        >>> Study("demo").run(square, 1, n=[2, 3])
           n  repeat  area
        0  2       0     4
        1  3       0     9
        """
        rows = []
        for values in itertools.product(*grid.values()):
            setting = dict(zip(grid, values, strict=True))
            stream = zlib.crc32(" ".join(map(str, [self.name, trial.__name__, *values])).encode())
            for repeat in range(whole(repeats, "repeats")):
                found = trial(np.random.default_rng([self.seed, stream, repeat]), **setting)
                if found is None or isinstance(found, Mapping):
                    raise TypeError(f"{trial.__name__} must yield its measurements, a dict for each case.")
                rows += [{**setting, "repeat": repeat, **row} for row in found]
        return pd.DataFrame(rows)

    def exponents(
        self, along: str, table: pd.DataFrame, *, value: str = "mse", quantile: Quantile = None
    ) -> pd.DataFrame:
        """Fit a power law to each case.

        Parameters
        ----------
        along : str
            The column of the setting that varies.
        table : DataFrame
            As `run` returns it, with a column ``case``.
        value : str, default "mse"
            The column that was measured.
        quantile : float or str, optional
            Follow this quantile of the trials instead of their mean. A string names a column that holds
            the quantile for each value of ``along``.

        Returns
        -------
        DataFrame
            Each case's ``exponent``, with the ``lower`` and ``upper`` end of a 95% bootstrap interval.

        Examples
        --------
        >>> table = pd.DataFrame({"case": "cube", "n": [1, 2, 4], "volume": [1, 8, 64]})
        >>> Study("demo").exponents("n", table, value="volume").exponent.round(6).to_dict()
        {'cube': 3.0}
        """
        _require(table, along, value, quantile)
        return growth.exponents(table, along, value, quantile, self.seed)

    def check(
        self, title: str, along: str, *tables: pd.DataFrame, value: str = "mse", quantile: Quantile = None
    ) -> pd.DataFrame:
        """Test that a measurement is O(bound), and keep the outcome for `plot_checks` and `save`.

        A case is "bounded" if the interval for the exponent of measurement over bound lies below 0.15,
        "grows" if it lies above, and is otherwise "unclear".

        Parameters
        ----------
        title : str
            One that this study has not used, so that no outcome can replace another.
        along, value, quantile
            As for `exponents`.
        *tables : DataFrame
            With a column ``bound`` too. At least one case must be a control, which is meant to break the
            bound and has a name that starts with "control".

        Returns
        -------
        DataFrame
            The columns of `exponents`; the ratio's exponent ``growth`` and its interval; the ``verdict``;
            and ``as_expected``, which means "grows" for a control and "bounded" for the rest. In a study
            with a ceiling, a check of ``mse`` also gives the ``peak`` of each ratio, has the further verdict
            "too large", and ends with a row for each trivial estimator.

        Examples
        --------
        >>> work = pd.DataFrame({"case": "sort", "n": [10, 100], "steps": [30, 300], "bound": [10, 100]})
        >>> control = work.assign(case="control: constant time", bound=1)
        >>> Study("demo").check("Steps", "n", work, control, value="steps").as_expected.tolist()
        [True, True]
        """
        if title in self._verdicts:
            raise ValueError(
                f"This study already has a check titled {title!r}, whose outcome would be lost. Choose "
                "another title, or start a new Study (in a notebook, run again from the top)."
            )
        for each in tables:
            _require(each, along, value, "bound", quantile)
        table = pd.concat(tables, ignore_index=True)
        ratio = f"{value} / bound"
        table[ratio] = table[value] / table["bound"]
        measured = self.exponents(along, table, value=value, quantile=quantile)
        ratios = self.exponents(along, table, value=ratio, quantile=quantile)
        verdicts = measured.join(growth.judge(ratios))
        if self.ceiling is not None and value == "mse":
            real = growth.under_ceiling(verdicts, table, along, ratio, quantile, self.ceiling)
            verdicts = pd.concat(
                [real, growth.judge_trivial(table, along, quantile, self.ceiling, self.seed)]
            )
        self._verdicts[title] = verdicts
        self._ratios[title] = (table, along, ratio, quantile)
        return self._verdicts[title]

    def plot(
        self,
        along: str,
        value: str,
        tables: Mapping[str, pd.DataFrame],
        *,
        quantile: Quantile = None,
        axes: Sequence["Axes"] | None = None,
    ) -> "Figure | SubFigure":
        """Draw each case on log-log axes, joining its points in the table's order.

        Parameters
        ----------
        along, value, quantile
            As for `exponents`.
        tables : dict
            A table for each panel, by its title.
        axes : sequence of Axes, optional
            Panels to draw in. By default a figure is made, with one legend.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> table = pd.DataFrame({"case": "cube", "n": [1, 2, 4], "volume": [1, 8, 64]})
        >>> Study("demo").plot("n", "volume", {"Solids": table}).axes[0].get_ylabel()
        'volume'
        """
        drawn = figures.panels(list(tables))[1] if axes is None else axes
        for ax, (title, table) in zip(drawn, tables.items(), strict=True):
            _require(table, along, value, quantile)
            figures.curves(ax, table, along, value, quantile)
            ax.set_title(title, fontsize="medium")
        if axes is None:
            figures.legend_below(drawn[0])
        return drawn[0].figure

    def plot_checks(self, *titles: str) -> "Figure":
        """Draw measurement over bound, with each curve's exponent in the legend.

        Parameters
        ----------
        *titles : str
            The checks to draw, a panel each. By default, every `check` so far.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> study, work = Study("demo"), pd.DataFrame({"case": "a", "n": [1, 9], "mse": 1, "bound": 1})
        >>> verdicts = study.check("Flat", "n", work, work.assign(case="control", mse=[1, 9]))
        >>> study.plot_checks().axes[0].get_title()
        'Flat'
        """
        if not self._ratios:
            raise ValueError("There is nothing to draw yet. Call check first.")
        titles = tuple(choice(title, "title", tuple(self._ratios)) for title in titles or self._ratios)
        figure, axes = figures.panels(titles)
        for ax, title in zip(axes, titles, strict=True):
            figures.curves(ax, *self._ratios[title])
            figures.verdicts_above(ax, self._verdicts[title].dropna(subset="growth"))
        return figure

    def save(self, folder: str | os.PathLike[str], **results: Any) -> None:
        """At full scale, write the results with the seed, versions and hardware. At quick scale, nothing.

        Parameters
        ----------
        folder : path
            Where ``<name>.json`` goes. It holds the outcome of every `check` too.
        **results : DataFrame, Figure, number, str, list or dict
            A table is saved as its rows, and a figure as ``<name>-<keyword>.svg``.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Study("demo").save(folder, answer=42)
        """
        if self.scale != "full":
            return
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        record: dict[str, object] = {"seed": self.seed, "environment": _environment()}
        if self._verdicts:
            results = {"checks": pd.concat(self._verdicts, names=["check"]), **results}
        for key, result in results.items():
            if hasattr(result, "savefig"):
                write_text(folder / f"{self.name}-{key}.svg", figures.as_svg(result))
            elif isinstance(result, pd.DataFrame):
                rows = result.reset_index(drop=not any(result.index.names))
                record[key] = [
                    {name: _json_value(cell) for name, cell in row.items()} for row in rows.to_dict("records")
                ]
            else:
                record[key] = _json_value(result)
        write_text(folder / f"{self.name}.json", _as_json(record))


def _require(table: pd.DataFrame, *columns: Quantile) -> None:
    """Refuse a table that lacks ``case``, or any of the ``columns`` that is a name."""
    for name in ("case", *columns):
        if isinstance(name, str) and name not in table:
            raise ValueError(f"The table has no column {name!r}. Have the trial yield it, or assign it.")


def _json_value(value: object) -> object:
    """Return a value that JSON can hold; six digits leave out the noise of rounding."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return float(f"{value:.6g}") if np.isfinite(value) else None
    return value


def _as_json(record: dict[str, object]) -> str:
    """Write each row of a table on one line, which keeps the files short and their differences readable."""

    def text(value: object) -> str:
        if isinstance(value, list):
            return "[\n" + ",\n".join(map(text, value)) + "\n]"
        return json.dumps(value, ensure_ascii=False, default=_json_value)

    return "{\n" + ",\n".join(f"{text(key)}: {text(value)}" for key, value in record.items()) + "\n}\n"


def _environment() -> dict[str, object]:
    """Return the hardware and the versions on which the study ran."""
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "cpu": models[0] if models else platform.processor() or platform.machine(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "versions": {name: version(name) for name in ("segstats", "numpy", "numba", "scipy", "pandas")},
    }
