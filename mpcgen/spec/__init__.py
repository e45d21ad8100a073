"""What the user writes, and its validation."""
