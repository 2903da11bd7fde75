"""What routers print for their `show` commands. Each vendor has a file, and `reading` puts them together."""
