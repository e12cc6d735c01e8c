"""What `solve` and the policies return, and what is derived from that."""
