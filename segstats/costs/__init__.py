"""What a segment costs: the `Cost` protocol, the sum of squared residuals, and the deviance."""
