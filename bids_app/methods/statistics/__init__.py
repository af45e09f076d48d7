"""Statistics that every analysis shares. Missing values are NaN, and are dropped test by test."""
