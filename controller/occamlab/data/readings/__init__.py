"""From a reader's readings to observations: channels become readouts, and times count from dosing.

A plate map and the daemon both take this route. They differ only in what they know of a plate.
"""
