"""The BGP Monitoring Protocol, live and from files."""
