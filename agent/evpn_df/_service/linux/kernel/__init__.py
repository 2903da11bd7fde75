"""Reading and writing the kernel. Nothing here knows of segments or roles."""
