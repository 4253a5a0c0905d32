"""Files for robots that are not connected, and for pipetting by hand."""
