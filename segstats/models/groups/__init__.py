"""A separate fit for each group of a table's rows.

`fitting` has `fit_groups`, and `results` has what it returns. `grouped_table` hands batches of groups to the
`workers`, `tables` keeps a few rows for each fit, and `false_discovery_rate` tests all the groups together.
"""
