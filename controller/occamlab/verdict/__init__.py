"""Every rule and threshold that ends a campaign, each with its reason."""
