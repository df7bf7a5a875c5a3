"""Payoffs, and the rules that compute a payoff from a discrete path."""
