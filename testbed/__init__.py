"""What the tests and the benchmarks share: small studies, phantoms, reference computations and measures of error."""
