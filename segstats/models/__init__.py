"""The model and results classes, which join data, search and inference and attach the user's labels."""
