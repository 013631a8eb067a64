"""The model and results classes, which join data, search and inference and attach the user's labels.

Every call of ``fit``, on either model, takes one path, which is `Model._fit` in ``model.py``:

1. The arguments are checked and frozen as `FitOptions` (``fit_options.py``).
2. The model makes a `Structure` from those options, and its `Likelihood` (``likelihood.py``) adapts that
   to least squares or to counts.
3. The structure is searched for the given k, or k is chosen (``choosing.py``). That gives a numerical `Fit`.
4. A `LabelledFit` (``labelled.py``) attaches the user's names, the covariance and the options.
5. `Results` (``results.py``) is its public face, and lists where each of its methods lives.

A new option of ``fit`` is an argument of the two signatures, a field of `FitOptions`, and an entry in
``storing/fit_options.py``.
"""
