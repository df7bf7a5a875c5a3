"""Figures, explorers, labs and source listings, for notebooks."""
