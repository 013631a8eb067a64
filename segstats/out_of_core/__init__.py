"""Out-of-core fits: everything that only one long Dask series needs.

Data are *out of core* when they are never in memory all at once. Dask holds them as *partitions*, which
must be sorted along the axis. A *block* is a short run of rows within a partition.

* `reading` turns Dask arrays and frames into checked rows, one partition at a time.
* `first_pass` reads every partition once, and `partition_blocks` computes the QR factor of each block.
* `partition_index` records which rows each block holds. Every later read of rows goes through it.
* `source` offers the rows to the searches as a `Source`, and `columns` offers them to a `Dataset`.
* `structure` searches among whole blocks, by `coarse_source`, and loads only the blocks that
  `block_pruning` cannot rule out.
* `tasks` runs functions on the Dask workers.
"""
