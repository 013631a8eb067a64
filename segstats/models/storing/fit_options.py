"""How each of the `FitOptions` is saved and loaded. A new option is added here, and its entry to `layout`."""

import numpy as np

from segstats.inference.covariance import COV_TYPES, CovarianceOptions, Lags
from segstats.io.archive import Json, require
from segstats.models.fit_options import KNOTS, FitOptions
from segstats.models.labelled import LabelledFit
from segstats.models.segmented.methods import METHODS
from segstats.models.storing.layout import one_of
from segstats.selection.choosing import CRITERIA
from segstats.structures.continuous.constraints import Constraints

# The section that holds each option. Those with None only steer the search, whose answer is stored.
SECTION_OF = {
    "method": "search",
    "min_size": "search",
    "criterion": "choice",
    "min_change": "min_change",
    "penalty": "penalty",
    "errors": "errors",
    "constraints": "held",
    "knots": "placing",
    "call": "fit",
    "k": None,
    "breakpoints": None,
    "max_k": None,
    "merging": None,
    "progress": None,
}


def options_to_sections(fitted: LabelledFit) -> dict[str, Json]:
    """Return the entries that hold the options, as the search settled them: ``min_size`` is in rows."""
    options = fitted.options
    search = fitted.search
    sections: dict[str, Json] = {
        "fit": {"call": fitted.call},
        "search": {"method": search.method, "min_size": search.min_size},
        "errors": errors_section(options.errors),
    }
    if search.criterion is not None:
        sections["choice"] = {"criterion": search.criterion}
    if options.min_change is not None:
        sections["min_change"] = {"value": options.min_change}
    if options.penalty is not None:
        sections["penalty"] = {"value": options.penalty}
    if options.constraints is not None:
        sections["held"] = {"values": options.constraints.resized(fitted.fit.k).values}
    if options.knots != "anywhere":
        sections["placing"] = {"knots": options.knots}
    return sections


def errors_section(errors: CovarianceOptions) -> Json:
    """Return the entries that hold the options of the covariance."""
    return {
        "cov_type": errors.cov_type,
        "use_t": errors.use_t,
        "maxlags": errors.maxlags,
        "kernel": errors.kernel,
        "use_correction": bool(errors.use_correction),
    }


def options_from_sections(sections: dict[str, Json], n: int, k: int, origin: float = 0.0) -> FitOptions:
    """Return the options of a saved fit with n rows and k segments, whose intercept is at ``origin``."""
    search = sections["search"]
    require(search["min_size"] >= 1, "its min_size is not positive")
    criterion = "auto"
    if "choice" in sections:
        criterion = one_of(sections["choice"]["criterion"], "criterion", tuple(CRITERIA))
    penalty = None
    if "penalty" in sections:
        penalty = sections["penalty"]["value"]
        require(0 < penalty < np.inf, "its penalty is not positive")
    constraints = None
    if "held" in sections:
        constraints = _constraints(sections["held"]["values"], k, origin)
    knots = "anywhere"
    if "placing" in sections:
        knots = one_of(sections["placing"]["knots"], "placing of knots", KNOTS)
    return FitOptions(
        method=one_of(search["method"], "method", (*METHODS, "fixed")),
        min_size=search["min_size"],
        criterion=criterion,
        min_change=sections["min_change"]["value"] if "min_change" in sections else None,
        penalty=penalty,
        errors=_errors(sections["errors"], n),
        constraints=constraints,
        knots=knots,
        call=sections["fit"]["call"],
    )


def _errors(stored: Json, n: int) -> CovarianceOptions:
    cov_type = one_of(stored["cov_type"], "cov_type", COV_TYPES)
    kernel = one_of(stored["kernel"], "kernel", ("bartlett", "uniform"))
    lags = None
    if cov_type == "HAC":
        lags = Lags(maxlags=stored["maxlags"], kernel=kernel, use_correction=stored["use_correction"])
    return CovarianceOptions.read(cov_type, lags, stored["use_t"], n)


def _constraints(values: np.ndarray, k: int, origin: float) -> Constraints | None:
    """Read the intercept and the k slopes, among which NaN marks those that are free."""
    is_sound = values.shape == (k + 1,) and values.dtype == np.float64 and not np.isinf(values).any()
    require(is_sound, "its held values do not suit its segments")
    constraints = Constraints(values[1:], float(values[0]), origin)
    return constraints if constraints.mask.any() else None
