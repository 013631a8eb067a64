"""Errors for groups that share their breaks: of one group, of a difference between two, and of a panel."""
