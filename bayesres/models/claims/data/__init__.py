"""Claims as the models see them: ticks, intervals, covariates and formulas."""
