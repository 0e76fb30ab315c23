"""Reading the plant. Nothing here writes a register."""
