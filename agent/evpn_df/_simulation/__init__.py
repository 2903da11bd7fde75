"""Several PEs, each a real engine, on a virtual clock."""
