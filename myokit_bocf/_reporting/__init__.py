"""Building blocks for text, figures and pages. They know nothing of cells or fits."""
