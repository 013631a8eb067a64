"""The searches for the breaks of counts, against every placing fitted on its dense design."""

from itertools import combinations, pairwise

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import expit, xlogy

from segstats.costs.families import FAMILIES
from segstats.costs.irls import Scorer
from segstats.factors.blocks import Blocks
from segstats.factors.memory import Memory
from segstats.inference.break_intervals import glm as intervals
from segstats.inference.break_tests.glm import DenseGlms
from segstats.search.result import Segmentation
from segstats.structures import pure
from segstats.structures.continuous.constraints import Constraints
from segstats.structures.continuous.structure import Continuous
from segstats.structures.glm.fit import fit_glm
from segstats.structures.glm.structure import GlmStructure
from segstats.structures.partial.structure import PartialChange
from segstats.structures.pure import PureChange

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
families, seeds = st.sampled_from(["poisson", "binomial"]), st.integers(0, 10**6)
few = settings(max_examples=12, deadline=None, derandomize=True)


class Table:
    """Random counts on an axis that may have ties. Low ones have runs of zeros, and separation."""

    def __init__(self, seed, n, family, level=None, ties=None):
        rng, self.family, self.n = np.random.default_rng(seed), family, n
        ties = rng.random() < 0.3 if ties is None else ties
        self.t = np.sort(rng.integers(0, 2 * n, n) / 2 if ties else rng.uniform(0, n, n))
        self.z, self.sizes = rng.normal(size=n), rng.integers(1, rng.choice([2, 30]), n) * 1.0
        eta = np.interp(self.t, np.linspace(0, n, 5), rng.normal(size=5)) + 0.2 * self.z
        eta += rng.choice([-3, -1, 1]) if level is None else level
        is_poisson = family == "poisson"
        self.y = (
            rng.poisson(self.sizes * np.exp(eta))
            if is_poisson
            else rng.binomial(self.sizes.astype(int), expit(eta))
        )
        self.x = np.column_stack([np.ones(n), self.t, self.z])
        self.cuts = np.flatnonzero(np.r_[True, np.diff(self.t) > 0, True])

    def structure(self, x, least_squares, constant=0, degree=None):
        cuts = None if len(self.cuts) > self.n else self.cuts
        rows = Memory(self.y / self.sizes, x, self.sizes, cuts, constant, degree)
        return GlmStructure(Blocks(rows), FAMILIES[self.family], least_squares)

    def placings(self, k, min_size):
        every = ([0, *inner, self.n] for inner in combinations(self.cuts[1:-1], k - 1))
        return [edges for edges in every if np.diff(edges).min() >= min_size]

    def jumping(self, edges, own, shared=()):
        rows = np.arange(self.n)[:, None]
        pieces = [self.x[:, own] * ((a <= rows) & (rows < b)) for a, b in pairwise(edges)]
        return np.hstack([*pieces, self.x[:, list(shared)]])

    def joined(self, knots):
        ends = [-np.inf, *knots, np.inf]
        lines = [np.clip(self.t, a, b) - (a if a > -np.inf else 0) for a, b in pairwise(ends)]
        return np.column_stack([np.ones(self.n), *lines])

    def deviance(self, design, offset=0.0):
        """Minimise by damped Newton steps, which also follow a likelihood that has no maximum."""
        y, m, is_poisson = self.y, self.sizes, self.family == "poisson"

        def loss(eta):
            if is_poisson:
                return 2 * np.sum(xlogy(y, y / m) - y * eta - y + m * np.exp(np.minimum(eta, 200)))
            return 2 * np.sum(xlogy(y, y / m) + xlogy(m - y, 1 - y / m) - y * eta + m * np.logaddexp(0, eta))

        eta = offset - design @ np.linalg.lstsq(design, offset + np.zeros(self.n))[0]
        for _ in range(100):
            mean = np.exp(eta) if is_poisson else expit(eta)
            root = np.sqrt(m * mean * (1 if is_poisson else expit(-eta)) + 1e-16)
            step, before = (
                design @ np.linalg.lstsq(design * root[:, None], (y - m * mean) / root)[0],
                loss(eta),
            )
            while loss(eta + step) > before + 1e-11:
                step /= 2
            if before - loss(eta := eta + step) < 1e-9:
                break
        return loss(eta)

    def glm(self, design):
        if self.family == "poisson":
            return sm.GLM(self.y, design, sm.families.Poisson(), exposure=self.sizes).fit(tol=1e-12)
        return sm.GLM(np.column_stack([self.y, self.sizes - self.y]), design, sm.families.Binomial()).fit(
            tol=1e-12
        )


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("kind", ["separable", "shared", "joined"])
def test_a_fit_is_the_glm_at_its_breaks(family, kind):
    table = Table(1, 90, family, level=0)
    least_squares = {
        "separable": lambda b: PureChange(b, 20),
        "shared": lambda b: PartialChange(b, 20, 1),
        "joined": lambda b: Continuous(b, 20, 0.0),
    }
    fit = table.structure(table.x, least_squares[kind]).best(3)
    if kind == "joined":
        design = np.column_stack([table.joined(fit.knots), table.z])
    else:
        design = table.jumping(fit.edges, *([[0, 1, 2]] if kind == "separable" else [[0, 1], [2]]))
    glm = table.glm(design)
    np.testing.assert_allclose(fit.estimates, glm.params, rtol=1e-6, atol=1e-9)
    ours = fit.deviance, fit.llf, fit.null_deviance, fit.ssr
    np.testing.assert_allclose(ours, [glm.deviance, glm.llf, glm.null_deviance, glm.pearson_chi2], rtol=1e-6)
    assert not fit.degenerate.any()
    if kind != "joined":
        variances = ((fit.linear.transform @ fit.linear.roots) ** 2).sum(axis=2).ravel()
        np.testing.assert_allclose(variances, glm.bse**2, rtol=1e-5)


@pytest.mark.slow
@few
@given(seeds, families)
def test_the_compiled_irls_agrees_with_both_uses_of_the_driver(seed, name):
    table = Table(seed, 24, name, ties=False)
    family = FAMILIES[name]
    counts = table.structure(table.x[:, :2], lambda b: PureChange(b, 3)).blocks
    candidates = np.array([[0, split, 24] for split in range(4, 21, 4)])
    designs = np.array([table.jumping(edges, [0, 1]) for edges in candidates])

    maps = np.eye(4, 5).reshape(1, 2, 2, 5)  # each segment has two parameters of its own
    compiled, _ = Scorer(counts, family)(candidates, maps)
    one_by_one = [
        fit_glm(counts, family, lambda b, edges=edges: PureChange(b, 3).at(Segmentation(edges))).deviance
        for edges in candidates
    ]
    dense = DenseGlms(family, counts.rows.read(slice(None)), 0.0, designs, np.zeros((0, 4)), np.zeros(0), 1.0)
    _, batched = dense.solve(np.zeros(4))

    np.testing.assert_allclose(one_by_one, [table.deviance(design) for design in designs], atol=1e-6)
    np.testing.assert_allclose(compiled, one_by_one, atol=1e-6)
    np.testing.assert_allclose(batched, one_by_one, rtol=1e-6, atol=1e-6)


def test_a_search_leaves_the_fit_that_it_starts_from_as_it_was(monkeypatch):
    monkeypatch.setattr(pure, "SCORED_ROWS", 10)
    table = Table(6, 40, "poisson", ties=False)
    table.y = table.sizes * np.repeat([2, 9], 20)
    structure = table.structure(table.x[:, :2], lambda b: PureChange(b, 5))
    start = structure.adopt(PureChange(structure.blocks, 5).at(Segmentation(np.array([0, 20, 40]))))
    assert structure.refine(start).is_optimal  # its deviance is 0
    assert not start.is_optimal


@few
@given(seeds, families, st.integers(2, 3), st.sampled_from([([0], []), ([0, 1], []), ([0], [1]), ([1], [0])]))
def test_pieces_that_jump_are_the_best_of_all(seed, family, k, columns):
    table, (own, shared) = Table(seed, 14, family), columns
    assume(placings := table.placings(k, 3))
    least_squares = (lambda b: PartialChange(b, 3, 1)) if shared else (lambda b: PureChange(b, 3))
    fit = table.structure(table.x[:, own + shared], least_squares, (own + shared).index(0)).best(k)
    least = min(table.deviance(table.jumping(edges, own, shared)) for edges in placings)
    assert fit.is_optimal
    assert fit.deviance == pytest.approx(least, abs=1e-6)


@pytest.mark.slow
@few
@given(seeds, families, st.sampled_from([[np.nan, np.nan], [np.nan, 0], [0.1, np.nan], [np.nan] * 3]))
def test_no_knots_beat_the_proved_ones(seed, family, slopes):
    table, held, k = Table(seed, 11, family, ties=False), ~np.isnan([np.nan, *slopes]), len(slopes)
    lines = (
        (lambda b: Continuous(b, 2, 0.0, Constraints(np.array(slopes)), 2))
        if held.any()
        else lambda b: Continuous(b, 2, 0.0)
    )
    fit = table.structure(table.x[:, :2], lines).best(k)

    def deviance(knots):
        design = table.joined(knots)
        return table.deviance(design[:, ~held], design[:, held] @ np.array(slopes)[held[1:]])

    t, shares = table.t, np.linspace(0, 1, 9 if k == 2 else 3)
    tried = [
        np.array([t[c - 1] + share * (t[c] - t[c - 1]) for c in edges[1:-1]])
        for edges in table.placings(k, 2)
        for share in shares
    ]
    assert fit.is_optimal
    assert fit.deviance == pytest.approx(deviance(fit.knots), abs=1e-6)
    assert fit.deviance <= min(map(deviance, tried)) + 1e-6


@few
@given(seeds, families, st.integers(2, 5), st.sampled_from([0, 2e4, 3e5, np.inf]))
def test_cells_bound_the_whole_table_of_levels(seed, family, k, budget):
    table = Table(seed, 900, family)
    counts = table.structure(table.x[:, :1], lambda b: PureChange(b, 7)).blocks
    search = PureChange(counts, 7).deviance_search(counts, FAMILIES[family])
    least = search.all_exactly(k, np.inf)[-1].cost
    found = search.best(k, [], budget)
    assert found.lower_bound - 1e-8 <= least <= found.cost + 1e-8
    assert found.is_optimal or budget < np.inf
    assert not found.is_optimal or found.cost == pytest.approx(least, abs=1e-8)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_segment_of_zeros_is_flagged(family):
    table = Table(2, 40, family, level=1, ties=False)
    table.y[:15], table.sizes = 0, table.sizes + 3
    table.y[15:] += 1
    fit = table.structure(table.x[:, :2], lambda b: PureChange(b, 15)).best(2)
    assert fit.degenerate.tolist() == [True, False]
    assert fit.deviance == pytest.approx(table.deviance(table.jumping(fit.edges, [0, 1])), abs=1e-6)


@pytest.mark.parametrize("shared", [[], [2]])
def test_an_interval_holds_the_rows_that_fit_well_enough(shared):
    table, own = Table(3, 40, "poisson", level=0), [0, 1]
    least_squares = (lambda b: PartialChange(b, 5, 1)) if shared else (lambda b: PureChange(b, 5))
    fit = table.structure(table.x[:, own + shared], least_squares).best(2)
    rows, ours = intervals.profile(fit, 0, 5, 400)
    theirs = np.array([table.deviance(table.jumping(edges, own, shared)) for edges in table.placings(2, 5)])
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert intervals.interval(fit, 0, 5, 4.0) == tuple(rows[theirs <= theirs.min() + 4][[0, -1]])


def test_the_deviance_at_the_ends_of_a_knots_interval_has_risen_as_asked():
    table = Table(4, 60, "poisson")
    table.y = np.random.default_rng(4).poisson(table.sizes * np.exp(np.abs(table.t - 25) / 10))
    fit = table.structure(table.x[:, :2], lambda b: Continuous(b, 3, 0.0)).best(2)
    for knot in intervals.interval(fit, 0, 3, 4.0):
        assert table.deviance(table.joined([knot])) == pytest.approx(fit.deviance + 4, abs=1e-4)


def test_rows_too_many_to_score_get_a_search_but_no_proof(monkeypatch):
    table = Table(5, 200, "poisson", level=0)
    table.y[120:] *= 3
    proved = table.structure(table.x[:, :2], lambda b: PureChange(b, 10)).best(2)
    monkeypatch.setattr(pure, "SCORED_ROWS", 100)
    fit = table.structure(table.x[:, :2], lambda b: PureChange(b, 10)).best(2)
    assert (fit.edges.tolist(), fit.is_optimal) == (proved.edges.tolist(), False)
    with pytest.raises(ValueError, match="method='exact' with family='poisson'"):
        table.structure(table.x[:, :2], lambda b: PureChange(b, 10, "exact")).best(2)
