"""What a format declares, and the plain data that the floors above pass around."""
