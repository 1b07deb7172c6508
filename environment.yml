# micromamba create -f environment.yml && micromamba run -n fieldplan fieldplan build
name: fieldplan
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[dev]
