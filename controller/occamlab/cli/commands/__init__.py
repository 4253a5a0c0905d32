"""Commands import what they need when they run, so that ``--help`` and ``status`` are quick."""
