"""BGP: messages, the session, and the UPDATEs that every other format carries."""
