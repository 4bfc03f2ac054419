# `snakemake --cores 8` runs these studies and writes results/<study>/.
# `bsdelab list` names the built-in problems and schemes.

# For the README and CITATION.cff of results/supplement.zip.
supplement:
  title: Convergence of three schemes on a travelling wave
  authors: []  # one name each, as in ["Family name, Given names"]

studies:
  orders:
    problem: problem.yaml  # a problem file, or a name from the catalogue
    n: [8, 16, 32, 64]     # every series runs over this ladder of steps
    series:
      - {scheme: crank-nicolson}
      - {scheme: AMB, r: [2, 3]}  # a list gives one series for each value
      - {scheme: scheme.yaml}
    # Each claim gets a row in results/claims.md. One that fails makes the workflow fail, last of all.
    claims:
      - statement: Every scheme reaches the order that its coefficients promise
        quantity: [E_Y_rate, E_Z_rate]
        at_least: order
        tolerance: 0.25
