"""Whole agents, with their sessions and journals, and the route reflectors between them."""
