"""Reading channels, and saving and loading designs."""
