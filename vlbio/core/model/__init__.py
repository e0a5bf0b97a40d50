"""What a format tells the engine, and the plain data that the floors above pass around."""
