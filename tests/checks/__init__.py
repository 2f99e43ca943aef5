"""What must hold of each random model or term. Tests try a few seeds, and `tests/campaign.py` tries many."""
