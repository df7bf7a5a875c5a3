"""The time-stepping loop, which advances the coupled fine and coarse paths of one level."""
