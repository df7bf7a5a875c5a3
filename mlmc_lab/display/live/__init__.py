"""Labs: functions from controls to data, drawn in the reader's browser, on a kernel or as stills.

`lab.py` and `view.py` run in the browser too, so they import nothing but NumPy.
"""
