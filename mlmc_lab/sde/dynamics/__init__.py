"""What a scheme works with: a model in standard form, its noise, the time grid and the engine."""
