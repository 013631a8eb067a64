"""QR factors of spans of rows, the tree that merges them, and the sources of rows."""
