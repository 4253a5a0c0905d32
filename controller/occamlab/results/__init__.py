"""What ``analyze`` and ``simulate`` return, with the tables and figures of an analysis."""
