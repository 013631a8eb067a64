"""The gain from one more knot, in each of many gaps."""

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel


@kernel()
def _running_sums(parts: Floats, a: float, b: float, coefficients: Floats, side: int, out: Floats) -> None:
    """Sum f from the left (side 0) or g from the right, times each regressor, the residual and itself."""
    d = len(coefficients)
    count = len(parts)
    for step in range(count):
        i = step if side == 0 else count - 1 - step
        for j in range(d + 2):
            out[i, j] = out[i - 1 + 2 * side, j] if step else 0.0
        for r in range(2):  # the other rows of a factor hold neither the intercept nor t
            one = 1.0 - r
            t = parts[i, 0, 1] if r == 0 else 1.0
            f = t - a * one
            g = b * one - t
            own = f if side == 0 else g
            weighted = parts[i, r, r] * own
            residual = parts[i, r, d] - (coefficients[0] * g + coefficients[1] * f) / (b - a)
            out[i, 0] += weighted * g / (b - a)
            out[i, 1] += weighted * f / (b - a)
            for j in range(2, d):
                out[i, j] += weighted * parts[i, r, j]
                residual -= coefficients[j] * parts[i, r, j]
            out[i, d] += weighted * residual
            out[i, d + 1] += weighted * own


@kernel()
def scan_gaps(
    parts: Floats,
    starts: Ints,
    nodes: Floats,
    local: Floats,
    roots: Floats,
    limits: Floats,
    sums: Floats,
    gain: Floats,
    knot: Floats,
) -> None:
    """Fill ``gain`` and ``knot``. Segment s is ``parts[starts[s]:starts[s + 1]]``, which cuts separate."""
    d = local.shape[1]
    for s in range(len(local)):
        a = nodes[s]
        b = nodes[s + 1]
        first = starts[s]
        stop = starts[s + 1]
        for side in range(2):
            _running_sums(parts[first:stop], a, b, local[s], side, sums[side, first:stop])
        for i in range(first, stop - 1):
            f = sums[0, i]
            g = sums[1, i + 1]
            cut = i - s
            ff, fg, gg = f[d + 1], 0.0, g[d + 1]  # products of what the present fit leaves of f and g
            for r in range(d):
                u = v = 0.0
                for j in range(r, d):
                    u = u + roots[s, r, j] * f[j]
                    v = v + roots[s, r, j] * g[j]
                ff = ff - u * u
                fg = fg - u * v
                gg = gg - v * v
            on_f = gg * f[d] - fg * g[d]
            on_g = ff * g[d] - fg * f[d]
            low = limits[0, cut]
            high = limits[1, cut]
            gain[cut], knot[cut] = 0.0, high
            for place in (high, low, a + (b - a) * on_g / (on_f + on_g)):
                u = (b - place) / (b - a)
                v = (place - a) / (b - a)
                spread = u * u * ff + 2 * u * v * fg + v * v * gg
                if low <= place <= high and spread > 1e-13 * (u * u * f[d + 1] + v * v * g[d + 1]):
                    score = u * f[d] + v * g[d]
                    if score / spread * score > gain[cut]:
                        gain[cut], knot[cut] = score / spread * score, place
