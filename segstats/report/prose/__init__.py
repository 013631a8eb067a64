"""What a fit found, in words. The title and the sentences of every view are written from one `Findings`."""
