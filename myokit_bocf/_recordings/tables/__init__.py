"""From a spreadsheet to rows of features: its cells, its header, and what they mean."""
