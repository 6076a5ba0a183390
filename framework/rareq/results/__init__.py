"""What an estimate came to: its fields, its words, its files and its pictures."""
