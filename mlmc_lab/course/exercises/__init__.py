"""A module for each chapter, with a function `exercise_<n>(*answer)` for each coding exercise.

That function returns if the answer is right, and otherwise raises a `Hint`. `ml.check` finds it by
its name.
"""
