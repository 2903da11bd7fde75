"""Each PE has its own view: what it was sent, what it imports, and what its kind of router counts."""
