"""Many simulated campaigns, to compare policies before any reagent is spent."""
