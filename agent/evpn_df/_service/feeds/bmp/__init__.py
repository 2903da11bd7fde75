"""BMP connections."""
