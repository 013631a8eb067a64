"""From the user's input to sorted, finite arrays, and the labels that map answers back."""
