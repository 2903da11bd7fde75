"""Enforcing the election on Linux bridges: links come from netlink, and decisions go to nftables."""
