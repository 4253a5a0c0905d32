"""Models whose signal follows from rate equations, over time or at their steady state."""
