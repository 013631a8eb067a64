"""Tables of groups with gaps, a covariate, weights and counts."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def arms():
    """Return a function that makes a shuffled table of groups whose variances differ a hundredfold."""

    def make(seed, length=30, count=3, missing=0.1, effect=1.5):
        rng = np.random.default_rng(seed)
        t = np.tile(np.arange(length), count)
        code = np.repeat(np.arange(count), length)
        z = rng.standard_normal(len(t))
        after = t >= length // 2
        mean = effect * after * (code + 1) / count + 0.03 * t + 0.5 * z
        size = rng.integers(5, 20, len(t))
        table = pd.DataFrame({"t": t, "arm": np.array(list("abcdefghijkl"))[code], "z": z, "size": size})
        table["y"] = code + (mean + rng.standard_normal(len(t))) * 10.0 ** (code % 3 / 2)
        table["events"] = rng.poisson(size * np.exp(0.3 * mean - 1))
        table["w"] = rng.uniform(0.5, 2, len(t))
        return table.sample(frac=1 - missing, random_state=seed)

    return make
