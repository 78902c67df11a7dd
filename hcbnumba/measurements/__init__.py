"""Reading laboratory files: their text, their table, its columns, and their units per spin."""
