"""Neural recordings in each format, and the behaviour that goes with them."""
