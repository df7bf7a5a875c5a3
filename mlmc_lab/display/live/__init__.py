"""Labs. A lab is a function from the values of some controls to the data of some charts.

`lab.py`, `controls.py` and `view.py` also run in the reader's browser, so the only library that
they may import is NumPy. In a notebook, `widgets.py` shows the controls and `still.py` draws.
"""
