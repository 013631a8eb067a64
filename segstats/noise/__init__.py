"""What the residuals are like."""
