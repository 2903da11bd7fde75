"""MRT files."""
