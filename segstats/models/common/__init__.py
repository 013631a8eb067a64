"""Models with ``groups=``: common breaks, with each group's own pieces or pooled in a panel."""
