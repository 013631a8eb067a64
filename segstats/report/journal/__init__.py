"""The table for a journal: its rows, and their layout as text, LaTeX and HTML."""
