"""Evidence and posteriors for each model, and the checks on whether to believe them."""
