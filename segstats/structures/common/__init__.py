"""Common breaks: several series that break at the same places, each with its own pieces or in one panel."""
