# `snakemake --sdm conda` builds this environment by itself. To build it by hand:
#
#   conda env create --file envs/environment.yaml
#   conda run --name bsdelab pip install --no-deps --no-build-isolation .
#
# Python from conda-forge; the packages are the hashed ones that `make` installs.
name: bsdelab
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --requirement requirements.txt
