"""From signals to the density of the readings: noise, censoring and shared errors."""
