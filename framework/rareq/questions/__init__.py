"""What a user asks: estimate, size, analyze, compare and list."""
