# Conda supplies Python. The packages are those of the lock file, as with make.
name: rtlib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --requirement requirements.lock
      - --editable .
