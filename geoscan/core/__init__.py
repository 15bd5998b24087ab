"""What every part shares: a domain, a field on it, and the clusters found there."""
