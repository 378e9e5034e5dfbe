"""A patient's atrium: its velocity and sources from activation maps, and its cells from sites."""
