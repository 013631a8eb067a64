"""The summary, the plot and the page of groups that share their breaks."""
