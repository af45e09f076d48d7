"""Age cohorts, unbiased templates, tissue priors and growth."""
