"""Any structure, fitted by maximum likelihood as a generalised linear model."""
