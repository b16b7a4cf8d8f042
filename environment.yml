# All that pgcity needs beside its Python packages, on any Linux or macOS, without root:
#     conda env create --file environment.yml && conda activate pgcity && pip install .
# conda-forge has no pgpointcloud; docs/install.md says what that leaves out.
name: pgcity
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11,<3.14
  - pip
  - postgresql >=15
  - postgis >=3
  - pdal
  - python-pdal
  - libpdal-pgpointcloud
  # LightGBM's wheel needs the system's OpenMP. Numba comes too, so that both suit one NumPy.
  - lightgbm
  - numba
