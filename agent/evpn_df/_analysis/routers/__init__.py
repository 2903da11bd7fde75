"""What the routers themselves say in their `show` output, held against each other and against their algorithms."""
