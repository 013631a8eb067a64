"""The lower bounds that branch and bound prunes by, and the strategies built on them."""
