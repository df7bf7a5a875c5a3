"""How a function that a user wrote for one path is applied to many paths, and is checked."""
