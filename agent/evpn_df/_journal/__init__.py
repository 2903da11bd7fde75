"""The stored format: writing it, reading it, and recovering from it."""
