"""The book as course material: its labs, checks for its exercises, and copies for students."""
