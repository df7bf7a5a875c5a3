# For conda and for Binder, which needs one Python version named.
name: mlmc-lab
channels:
  - conda-forge
dependencies:
  - python=3.12
  - cloudpickle>=3
  - ipython>=8.20
  - ipywidgets>=8.1
  - jupyterlab>=4.2,<5
  - matplotlib>=3.9
  - numba>=0.61,<0.69
  - numpy>=2.0
  - pillow>=10
  - platformdirs>=4
  - pygments>=2.17
  - scipy>=1.15
  - tqdm>=4.66
  - pip
  - pip:
      - --editable .
