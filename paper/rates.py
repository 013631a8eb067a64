"""The paper's tables of error rates and of accuracy on messy data. Each cell is one rate and its error."""

import math

import pandas as pd

from paper.formats import NONE, Table, between, markdown, rate, require, without_repeats

RIGHT_K = "Right k chosen"
FALSE_BREAK = "Default establishes a false break"
CRITERIA = ["auto", "strict", "bic", "lwz"]
COVARIANCES = ["nonrobust", "HC0", "HAC", "auto"]  # in the order of the columns
WORDS = {  # for the values of arguments, which the paper does not assume its reader to know
    "auto": "adaptive",
    "nonrobust": "classical",
    "HC0": "White's",
    "bai": "Bai's",
    "bend by profile": "knot, profile",
    "bend by delta": "knot, delta method",
}
PANELS = {  # each table's topics, with their headings
    "alarms": {
        FALSE_BREAK: "A false break is established",
        "Default finds the one break": "The one break is found",
    },
    "intervals": {
        "Slope interval covers": "The slope of one line",
        "Break interval covers": "A break, where pieces may jump",
        "Joinpoint interval covers": "Continuous lines",
    },
    "tests": {"supF test rejects": "supF test: size", "supF test finds a break": "supF test: power"},
}
OURS = ["default", "robust", "established"]
FIXED_PEERS = ["FPOP", "fastcpd", "L1"]
TUNED_PEER = "tuned L1"


def standard_error(share: float, repeats: int) -> str:
    """Write the binomial standard error of a rate, in percentage points."""
    return f"{100 * math.sqrt(share * (1 - share) / repeats):.1f}"


class Rates:
    """The rates that notebook 10 saved."""

    def __init__(self, record: dict) -> None:
        self.repeats = record["counts"]["repeats"]
        self.all = pd.DataFrame(record["rates"])
        self.all["cell"] = [
            f"{'† ' * row.falls_short}{100 * row.rate:.1f} ({standard_error(row.rate, self.repeats)})"
            for row in self.all.itertuples()
        ]

    def of(self, topic: str) -> pd.DataFrame:
        return self.all[self.all.topic == topic]

    def panel(self, topic: str, heading: str, columns: int) -> Table:
        """Return a heading that names the methods, and a row for each setting."""
        found = self.of(topic)
        cases = list(found.case.unique())
        if all(case.endswith(" rows") for case in cases):
            cases.sort(key=lambda case: int(case.split()[0]))
        if set(cases) <= set(COVARIANCES):
            cases.sort(key=COVARIANCES.index)
        blanks = [""] * (columns - len(cases))
        rows = [[f"# {heading}", *(WORDS.get(case, case) for case in cases), *blanks]]
        for setting, methods in found.groupby("setting", sort=False):
            cells = methods.set_index("case").cell
            rows.append([setting, *(cells.get(case, NONE) for case in cases), *blanks])
        return rows

    def tables(self) -> dict[str, Table]:
        tables = {}
        for name, topics in PANELS.items():
            columns = max(self.of(topic).case.nunique() for topic in topics)
            tables[name] = [row for topic in topics for row in self.panel(topic, topics[topic], columns)]
        power = self.of("Diagnostic finds its fault").set_index("case").cell
        tables["tests"].append(["# Diagnostics", "size", "power", "", ""])
        for test in self.of("Diagnostic rejects").itertuples():
            tables["tests"].append([test.case, test.cell, power[test.case], "", ""])
        choices = [
            [*setting.removesuffix(" noise").split(", "), *cases.set_index("case").cell[CRITERIA]]
            for setting, cases in self.of(RIGHT_K).groupby("setting", sort=False)
        ]
        return tables | {"choices": without_repeats(choices)}

    def numbers(self) -> dict[str, str]:
        alarms = self.of(FALSE_BREAK)
        is_white = alarms.setting == "white noise"
        is_long = alarms.case == "200 rows"
        return {
            "right_k": between(self.of(RIGHT_K).query("case == 'auto'").rate, rate),
            "alarms_white": rate(alarms.rate[is_white].max()),
            "alarms_long": rate(alarms.rate[~is_white & is_long].max()),
            "alarms_short": rate(alarms.rate[~is_white & ~is_long].max()),
            "rate_limit": f"{100 * (1 - 0.05 ** (1 / self.repeats)):.1f}",
        }

    def verify(self) -> None:
        worst = self.of(RIGHT_K).groupby("case").rate.min()
        require((worst.drop("auto") < 0.7).all(), "each named criterion fails under some noise")
        slopes = self.of("Slope interval covers")
        is_walk = slopes.setting.str.startswith("random walk")
        is_short = slopes[~is_walk].groupby("case").falls_short.any()
        require(
            is_short["HAC"] and not is_short["auto"], "adaptive errors, and not HAC, cover stationary noise"
        )
        require((slopes.rate[is_walk] < 0.95).all(), "all intervals are too short under a random walk")

    def markdown(self) -> str:
        """The rates for the docs, where a method goes by the value of its argument."""
        rows = []
        for (topic, setting), cases in self.all.groupby(["topic", "setting"], sort=False):
            nominal = cases.nominal.iloc[0]
            listed = (f"{c.case} {rate(c.rate)}{'†' * c.falls_short}" for c in cases.itertuples())
            event = topic if pd.isna(nominal) else f"{topic} (nominal {nominal:.0%})"
            rows.append([event, setting, ", ".join(listed)])
        return markdown(["Event", "Data", "How often"], without_repeats(rows)) + (
            f"\nEach rate comes from {self.repeats:,} simulated series, of 200 rows unless stated, "
            "so one near\n"
            f"5% or 95% has a standard error of {standard_error(0.05, self.repeats)} points. "
            "† marks a rate that is worse than nominal beyond doubt.\n"
        )


class Messy:
    """The scores that `paper.software.messy` saved."""

    def __init__(self, record: dict) -> None:
        self.record = record
        self.scores = pd.DataFrame(record["scores"]).set_index(["noise", "method"])
        self.means = self.scores.groupby("method").mean()

    def table(self) -> Table:
        methods = [*OURS, *FIXED_PEERS, TUNED_PEER]
        rows = []
        for score, heading in {"f1": "F1, in percent", "alarms": "False alarms, in percent"}.items():
            rows.append([f"# {heading}", *[""] * len(methods)])
            for noise in self.scores.index.unique("noise"):
                found = 100 * self.scores.loc[noise].loc[methods, [score, f"{score}_error"]]
                rows.append([noise, *(f"{mean:.0f} ({error:.1f})" for mean, error in found.to_numpy())])
        return rows

    def numbers(self) -> dict[str, str]:
        percent = "{:.0%}".format
        f1 = self.means.f1
        white = self.scores.f1["white"]
        versions = self.record["versions"]
        return {
            **{f"messy_{name}": str(self.record[name]) for name in ("steps", "rows", "series", "margin")},
            "messy_heights": between(pd.Series(self.record["heights"]), "{:g}".format),
            "messy_versions": "Peers: " + ", ".join(f"{name} {each}" for name, each in versions.items()),
            "messy_robust": percent(f1["robust"]),
            "messy_established": percent(f1["established"]),
            "messy_peer": percent(f1[FIXED_PEERS].max()),
            "messy_tuned": percent(f1[TUNED_PEER]),
            "messy_alarms": percent(self.means.alarms["established"]),
            "messy_any_alarms": percent(self.means.alarms["robust"]),
            "messy_peer_alarms": between(self.means.alarms[FIXED_PEERS], percent),
            "messy_heavy": percent(self.scores.f1["t(2)", "default"]),
            "messy_heavy_peer": percent(self.scores.f1["t(2)", "L1"]),
            "messy_wander": percent(self.scores.alarms["wander", "default"]),
            "messy_white": percent(white["default"]),
            "messy_white_peer": percent(white[FIXED_PEERS].max()),
        }

    def verify(self) -> None:
        alarms = self.means.alarms
        require(alarms["robust"] < alarms[FIXED_PEERS].min() / 2, "we have far fewer false alarms")
        require(self.means.f1["established"] < self.means.f1["robust"], "established breaks have a lower F1")
        wander = self.scores.alarms["wander"]
        require(wander["established"] < wander["default"] / 2, "most breaks in a wander are not established")
        require(self.scores.f1["white"].min() > 0.9, "every method does well on white noise")
