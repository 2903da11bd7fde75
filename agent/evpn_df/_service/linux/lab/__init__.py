"""A small fabric in network namespaces, with real agents and real frames: for the demo, the tests and the bench."""
