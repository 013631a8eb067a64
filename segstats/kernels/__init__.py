"""All compiled code. Any kernel may call any other.

Throughout, n counts rows, d regressors and p = d + 1 the columns of ``[X y]``. A kernel allocates nothing:
its caller passes the arrays for the answer and the scratch arrays, whose shapes its docstring gives.
"""
