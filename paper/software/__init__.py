"""The paper's section on the software: a worked example, agreement with R, and accuracy on messy data."""
