"""What a segment costs: its sum of squared residuals, or its deviance."""
