# conda env create --file envs/environment.yaml
# conda run --name bsdelab pip install --no-deps --no-build-isolation .
#
# Python from conda-forge; the packages are the hashed ones that `make` installs.
name: bsdelab
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --requirement requirements.txt
