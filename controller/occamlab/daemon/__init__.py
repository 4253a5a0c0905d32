"""The process that runs campaigns: its scheduler, watched folder and alerts."""
