"""The choice of the number of segments."""
