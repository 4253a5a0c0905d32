"""Reviewing a campaign: figures, the report, exports, and the web page with its API."""
