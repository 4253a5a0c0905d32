"""From a reader's export, or a table of wells, to observations in the record."""
