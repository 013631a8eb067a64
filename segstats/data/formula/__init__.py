"""R-style formulas, parsed and coded by patsy.

A formula is a sum of terms, and a term is a product of factors. A factor is a piece of Python code that
gives numbers or categories; it has nothing to do with the QR factors of `segstats.factors`.

`terms` parses the text, `factors` evaluates each factor, and `coding` turns the values into columns.
`bound.Formula` holds these together with the data and the caller's variables (`scope`).
"""

from segstats.data.formula.bound import Formula, Parts
from segstats.data.formula.terms import mentioned_names

__all__ = ["Formula", "Parts", "mentioned_names"]
