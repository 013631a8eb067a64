"""Turn the user's input into sorted, finite arrays, and keep the labels that map answers back.

`from_arrays` and `from_formula` build a `Dataset`, whose `Axis` is the variable that the breaks lie along.
`protocols` states what a dataset needs from the layers above it.
"""
