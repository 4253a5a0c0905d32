"""The engines, each of which gives one model's evidence and posterior."""
