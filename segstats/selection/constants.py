"""Every constant of the default rule. ``paper/calibration`` shows what changing each one costs."""

# The chance of a false break that the rule allows, after the search. It is the customary level.
LEVEL = 0.05

# What a parameter of the noise costs, in -2 ln L. This is Akaike's price: correlation is the usual state of
# real series, so it should need less evidence than a break does.
NOISE_PRICE = 2.0

# The numbers of polynomial terms that the smooth rival tries. Each term costs what it does in BIC.
SMOOTH_TERMS = (0, 1, 2, 3, 5, 8, 12)

# A stretch of rows counts as more volatile than the rest if the mean square of so many innovations
# around it is over so many times the usual one. Below that, chance would decide.
VOLATILITY_WINDOW = 21
VOLATILE = 1.5

# A piece of a description must lower ln(MSE + INVISIBLE × the variance) by PIECE_WORTH, and by
# COEFFICIENT_WORTH for each of its coefficients. A misfit under that floor is too small to see in a plot.
INVISIBLE = 0.02
PIECE_WORTH = 0.22
COEFFICIENT_WORTH = 0.08

# What a parameter costs, on the same scale, when levels, lines and joined lines compete as descriptions.
PARAMETER_WORTH = 0.1
