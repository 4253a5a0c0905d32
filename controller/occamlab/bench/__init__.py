"""The instruments of a lab file as running objects, with their clock and worker threads."""
