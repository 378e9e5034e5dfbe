"""Work on many models at once: cohorts, comparisons and tissue."""
