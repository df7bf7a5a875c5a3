"""Payoffs, and the rules that estimate a payoff from a discrete path. Read `named.py` first.

- `named.py`: the payoffs that users choose. Each makes a rule, which the time-stepping loop calls.
- `rules.py`: the base class of the rules, and the rules that need only the end of the path.
- `accumulators.py`: running values such as the minimum so far, so that no path is stored.
- `path_view.py`: the argument `path` of a `PathPayoff`'s function.
- `discovery.py`: finds out which features of the path that function reads.
- `path_rule.py`: the rule for that function, with an accumulator for each feature that needs one.
"""
