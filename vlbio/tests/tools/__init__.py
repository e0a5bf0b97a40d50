"""What is built on the readers, and the programs that referee our files."""
