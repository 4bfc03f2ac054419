# A sweep of 10,000 runs: 400 series, each over a ladder of 25 values of n.
#
#   snakemake --configfile examples/sweep.yaml --profile workflow/profiles/slurm
#
# It asks how the rates of the Adams families depend on K and on the horizon.
supplement:
  title: Rates of the Adams schemes over r, K and T

studies:
  sweep:
    problem: logistic
    scheme: [AMB, PC, ABB, ABB-short]
    r: [1, 2, 3, 4]
    K: [3, 5, 7, 9, inf]
    T: [0.25, 0.5, 1, 1.5, 2]
    n: [6, 7, 8, 9, 10, 11, 12, 14, 16, 18, 20, 22, 24, 28, 32, 36, 40, 44, 48, 56, 64, 72, 80, 96, 128]
    # One job a series: starting a job costs far more than one of these solves.
    jobs: series
    figure: {measures: E_Y, panels: scheme}
    claims:
      - statement: Each series has the rate that its scheme and K allow
        quantity: E_Y_rate
        at_least: expected
        tolerance: 0.3
