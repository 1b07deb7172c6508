# Binder makes this environment, and then runs postBuild in it.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
