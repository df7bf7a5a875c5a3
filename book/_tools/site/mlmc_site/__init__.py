"""The code that only the book's website needs. It is not in the wheel.

The modules in this folder run in Sphinx, `kernel/` runs in the kernels that execute the chapters,
and `browser/` runs in the reader's browser. The scripts and styles are in `../static/`.

The folder `book/_tools/site` goes on Python's path. It cannot be the package itself, because the
standard library has a module called `site`.
"""
