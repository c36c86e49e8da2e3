# Conda supplies Python. The packages are those of the lock file, as with make.
name: rtlib
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15  # h5py has no wheel for 3.15
  - pip
  - pip:
      - --requirement requirements.lock
      - --editable .
