"""The machinery that all estimators share: one loop, its goal, its diagnosis and its result."""
