"""The round's state machine, the daemon that drives it, and what people can do to it."""
