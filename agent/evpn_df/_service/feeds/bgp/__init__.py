"""A small BGP speaker for EVPN route types 1 and 4."""
