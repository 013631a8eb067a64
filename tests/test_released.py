"""Programs written for any release keep working: its names, arguments, flags and numbers.

Additions pass. Each release has a record in ``reference/released/``, named for its commit. To add one, run
``python -m tests.test_released COMMIT`` with that release installed.

The default choice of k and ``cov_type="auto"`` are not recorded, because a later release may correct them.
"""

import inspect
import json
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import macrodata, nile

import segstats
from segstats import Bucket, Greedy, JoinpointRegression, SegmentedRegression, cli, simulate

RECORDS = Path(__file__).parent / "reference" / "released"
RELEASES = ["bc4f472", "8fea46f"]
NUMBERS = ["break_indices", "params", "bse", "ssr", "df_resid", "llf", "bic", "deviance"]
HOOKS = ["_repr_html_"]


@cache
def fits():
    flow = nile.load().data.astype(int).set_index("year")["volume"]
    macro = macrodata.load().data.set_axis(pd.period_range("1959Q1", periods=203, freq="Q"))
    rates = SegmentedRegression.from_formula("tbilrate ~ infl", macro, weights="pop")
    output = JoinpointRegression.from_formula("np.log(realgdp) ~ unemp", macro, time_unit="Y")
    t = np.arange(3000)  # no random numbers, whose streams NumPy may change
    waves = SegmentedRegression.from_trend(np.abs(t - 1000) / 300 + (t > 2200) + np.sin(t**2))
    return {
        "levels": SegmentedRegression.from_trend(flow, degree=0).fit(2),
        "given": SegmentedRegression.from_trend(flow).fit(breakpoints=[1899, 1940], cov_type="HC1"),
        "formula": rates.fit(3, min_size=0.1, cov_type="HAC"),
        "long": waves.fit(3),
        "greedy": waves.fit(2, method=Greedy(noise_variance=0.5, postprocess=True)),
        "joined": JoinpointRegression(flow).fit(2),
        "joined with a covariate": output.fit(2, cov_type="HC3"),
        "strict": SegmentedRegression.from_trend(flow, degree=0).fit(criterion="strict"),
        "bic": rates.fit(criterion="bic", min_size=20),
        "lwz": SegmentedRegression.from_trend(macro["unemp"]).fit(criterion="lwz", min_size=25),
        **fits_with_shared_terms(macro),
        **fits_of_a_ramp(),
        **fits_of_counts(),
    }


def fits_with_shared_terms(macro):
    shared = SegmentedRegression.from_formula("tbilrate ~ 1", macro, shared="infl + unemp")
    t = np.arange(120)
    trend = np.abs(t - 70) / 15 + np.sin(t**2) / 2
    months = pd.date_range("2001-01", periods=120, freq="MS")
    monthly = pd.Series(trend + 2 * np.cos(np.pi * t / 6), months)
    return {
        "shared terms": shared.fit(3, min_size=15, cov_type="HC2"),
        "season": SegmentedRegression.from_trend(monthly + 3 * (t >= 40), season="Y").fit(3),
        "joined with a season": JoinpointRegression(monthly, season="Y").fit(2, cov_type="HAC"),
    }


def fits_of_a_ramp():
    t = np.arange(60)
    ramp = JoinpointRegression(np.clip(t - 14.5, 0, 27) / 3 + np.sin(t**2) / 2, t)
    return {
        "plateau": ramp.fit(slopes=[None, 0]),
        "ramp": ramp.fit(slopes=[0, None, 0], intercept=0),
        "joined by bic": ramp.fit(criterion="bic", max_k=4),
        "given knots": ramp.fit(breakpoints=[14.5, 41]),
    }


def fits_of_counts():
    t = np.arange(72)
    size = 200 + 3 * t
    chance = np.where(t < 30, 0.1, 0.2) * np.exp(np.sin(t**2) / 5)
    steps = np.rint(size * chance)
    peak = np.rint(60 * np.exp(np.sin(t**2) / 6 - np.abs(t - 44.5) / 25))
    trend = SegmentedRegression.from_trend
    peaked = JoinpointRegression(peak, t, family="poisson", exposure=size)
    return {
        "poisson": trend(steps, degree=0, family="poisson", exposure=size).fit(criterion="bic"),
        "binomial": trend(steps, family="binomial", trials=size).fit(2, cov_type="HC0"),
        "quasipoisson": trend(steps, family="quasipoisson").fit(breakpoints=[30]),
        "counts with a shared term": trend(steps, degree=0, family="poisson", shared=np.cos(t)).fit(2),
        "joined counts": peaked.fit(2),
        "joined counts with a held slope": peaked.fit(slopes=[None, -0.05]),
    }


def numbers(fit):
    found = {name: getattr(fit, name) for name in NUMBERS if hasattr(fit, name)}  # counts have no SSR
    found["predict"] = np.asarray(fit.predict())[[0, -1]]
    if isinstance(fit, segstats.SegmentedResults):
        found["jumps"] = fit.jumps()[["estimate", "std_err"]]
    return {name: [float(f"{v:.10g}") for v in np.ravel(values)] for name, values in found.items()}


def instances():
    """Return one object of each class that users hold, exported or not."""
    jumps = fits()["levels"]
    joined = fits()["joined"]
    table = pd.DataFrame({"group": np.repeat(["a", "b"], 20), "y": np.sin(np.arange(40) ** 2)})
    groups = segstats.fit_groups(
        table, "group", lambda rows: SegmentedRegression.from_trend(rows["y"]).fit(2)
    )
    return {
        "SegmentedRegression": jumps.model,
        "SegmentedResults": jumps,
        "JoinpointRegression": joined.model,
        "JoinpointResults": joined,
        "Greedy": Greedy(),
        "Bucket": Bucket(),
        "simulate.Sample": simulate.piecewise_constant(20),
        "simulate.Study": simulate.Study("released"),
        "test_break()": jumps.model.test_break(replications=19),
        "opt_k()": jumps.opt_k(),
        "SegmentedResults of counts": fits()["poisson"],
        "JoinpointResults of counts": fits()["joined counts"],
        "GroupResults": groups,
    }


def arguments(function):
    """Return ``[name, kind]`` for each argument, then its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


@cache
def interface():
    """Return each public name, with its arguments if users call it."""
    found = {}
    for prefix, module in ("", segstats), ("simulate.", simulate):
        for name in module.__all__:
            value = getattr(module, name)
            is_called = callable(value) and not name.endswith("Results")  # only fit makes results
            found[prefix + name] = arguments(value) if is_called else None
    for owner, instance in instances().items():
        for name in dir(instance):
            if not name.startswith("_") or name in HOOKS:
                is_method = callable(getattr(type(instance), name, None))
                found[f"{owner}.{name}"] = arguments(getattr(instance, name)) if is_method else None
    return found


def flags():
    """Return each flag's number of values, default and choices."""
    return {
        flag: [action.nargs, action.default, list(action.choices or [])]
        for action in cli.flags.parser()._actions
        for flag in action.option_strings or [action.metavar]
    }


def broken_arguments(old, new):
    """Return the names of the arguments for which a call that suited ``old`` may not suit ``new``."""
    broken = []
    for position, (name, kind, *default) in enumerate(old):
        if kind == "KEYWORD_ONLY":
            is_kept = [name, kind, *default] in new or [name, "POSITIONAL_OR_KEYWORD", *default] in new
        elif kind == "VAR_KEYWORD":
            is_kept = [name, kind] in new
        else:  # one that was required may gain a default
            is_kept = position < len(new) and new[position][: 2 + len(default)] == [name, kind, *default]
        if not is_kept:
            broken.append(name)
    required = [name for name, kind, *default in new if not default and not kind.startswith("VAR")]
    return broken + [name for name in required if name not in [argument[0] for argument in old]]


@pytest.fixture(scope="module", params=RELEASES)
def released(request):
    return json.loads((RECORDS / f"{request.param}.json").read_text())


def test_every_name_remains(released):
    assert not released["interface"].keys() - interface().keys()


def test_every_call_remains_valid(released):
    for name, old in released["interface"].items():
        new = interface().get(name)
        assert (old is None) == (new is None), name
        assert old is None or not broken_arguments(old, new), name


def test_every_flag_remains(released):
    now = flags()
    for flag, (count, default, choices) in released["flags"].items():
        assert now[flag][:2] == [count, default], flag
        assert not now[flag][2] or (choices and set(choices) <= set(now[flag][2])), flag


def test_fits_with_k_or_a_criterion_given_keep_their_numbers(released):
    for name, old in released["numbers"].items():
        new = numbers(fits()[name])
        for member in old:
            assert_allclose(new[member], old[member], rtol=1e-6, err_msg=f"{name}: {member}")


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda y, k=1, d=0, *, season=None, rng=0: None, []),
        (lambda y=None, k=1, rng=0: None, []),
        (lambda endog, k=1, *, rng=0: None, ["y", "endog"]),
        (lambda y, d=0, k=1, *, rng=0: None, ["k"]),
        (lambda y, *, k=1, rng=0: None, ["k"]),
        (lambda y, k=2, *, rng=1: None, ["k", "rng"]),
        (lambda y, k=1, *, season: None, ["rng", "season"]),
    ],
)
def test_additions_pass_and_changes_do_not(changed, broken):
    assert broken_arguments(arguments(lambda y, k=1, *, rng=0: None), arguments(changed)) == broken


if __name__ == "__main__":
    fitted = {name: numbers(fit) for name, fit in fits().items()}
    parts = []
    for title, entries in {"interface": interface(), "flags": flags(), "numbers": fitted}.items():
        lines = ",\n".join(f'  "{name}": {json.dumps(entry)}' for name, entry in entries.items())
        parts.append(f'"{title}": {{\n{lines}\n}}')  # an entry a line, so that a difference is readable
    (RECORDS / f"{sys.argv[1]}.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")
