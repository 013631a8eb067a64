"""Dask arrays and frames as input.

A small sample goes through the checks for data in memory, which settles names and types. A `Reader` then
turns any one partition into rows, wherever it is computed.
"""
