"""Reading, writing, decoding and storage, whatever the format."""
