# Conda supplies Python. The packages have the versions of the lock file, as with make.
name: rtlib
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15  # h5py has no wheel for 3.15
  - pip
  - pip:
      - jupyterlab
      - papermill
      - numpy
      - numba
      - matplotlib
      - nbval
      - --requirement requirements.lock
      - --editable .
