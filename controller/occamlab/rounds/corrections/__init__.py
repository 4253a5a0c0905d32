"""How people amend a campaign and correct its record."""
