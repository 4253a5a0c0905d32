"""Instruments driven through PyLabRobot, which no other package imports."""
