"""From conditions and parameters to noise-free signals, for every kind of model."""
