"""A whole study into a BIDS dataset, by way of its sheet. Each analysis imports its own kind of recording."""
