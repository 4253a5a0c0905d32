"""Python simulators, and the neural networks that emulate them."""
