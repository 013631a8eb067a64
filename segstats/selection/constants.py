"""Every constant of the default rule. ``paper/calibration`` measures what changing each one costs."""

# The chance of a false break that a test allows, after the search. It is the customary level.
LEVEL = 0.05

# So many breaks each pay the price of a lone one, since wander can mimic a few. Further ones pay less.
FULL_PRICE_BREAKS = 4

# Free lines follow a wander far better than levels do, so their search counts as so many times more tries.
LINE_TRIES = 5.0

# A search counts as at least so many tries. In a tiny table, pairs of breaks and knots between rows add many.
FEWEST_TRIES = 10.0

# With fewer distinct values of the axis, correlation cannot be told from a change, and is not considered.
FEWEST_VALUES = 12

# Correlated noise costs nothing, since it is the usual state of real series. A variance that tied rows share
# costs TIE_PRICE in -2 ln L. A smooth curve costs CURVE_PRICE, and TERM_PRICE for each of its terms.
TIE_PRICE = 3.0
CURVE_PRICE = 5.0
TERM_PRICE = 4.0
CURVE_TERMS = (0, 1, 2, 4, 7, 12)  # the numbers that are tried

# A stretch of rows counts as more volatile than the rest if the mean square of so many innovations
# around it is over so many times the usual one. Below that, chance would decide.
VOLATILITY_WINDOW = 21
VOLATILE = 1.5

# A description minimises ln(MSE + INVISIBLE × the variance): a misfit under that floor hardly shows.
# A piece must lower it by at least PARAMETER_WORTH. It must also beat correlated noise, or else lower it by
# that much for each of its parameters and by WANDER_WORTH more.
INVISIBLE = 0.02
PARAMETER_WORTH = 0.08
WANDER_WORTH = 0.16
