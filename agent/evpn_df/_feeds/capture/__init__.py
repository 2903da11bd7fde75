"""Packet captures, from the container to the BGP and BMP sessions in it."""
