"""Effect sizes with their standard errors: jumps, slopes, percent changes and counterfactuals."""
