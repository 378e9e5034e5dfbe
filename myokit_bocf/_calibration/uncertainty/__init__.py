"""What the data determine: the posterior, its summaries and their report."""
