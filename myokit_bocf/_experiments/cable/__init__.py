"""A cable of one model: its cell, its grid, its waves, and the protocols that it is put through."""
