# yaml-language-server: $schema=workflow/config.schema.json
#
# Each study writes results/<study>/. A list in problem, scheme, r, K, start, psi, phi, forward, samples, grading, T,
# tol or a parameter gives one series for each value; `series` lists combinations one by one. Each series
# runs over the ladder n. docs/studies.md describes every key.
#
# Claims go to results/claims.md, and one that fails makes the workflow exit non-zero. Their sections
# are those of J.-F. Chassagneux, "Linear multi-step schemes for BSDEs". They state each order as the
# paper does (r + 1), never as derived from the coefficients, so a wrong coefficient fails them.

supplement:
  title: Linear multi-step schemes for BSDEs, numerical results

studies:
  figure1:
    problem: logistic
    n: &ladder [4, 8, 16, 32, 64, 128, 256]
    series:
      - {scheme: implicit-euler, K: 3, label: "Implicit Euler, K = 3"}
      - {scheme: AMB, r: 1, K: 5, label: "Crank–Nicolson, K = 5"}
      - {scheme: ABB, r: 2, K: 5}
      - {scheme: AMB, r: 2, K: 7}
      - {scheme: PC, r: 1, K: 5, label: "Heun, K = 5"}
    figure:
      measures: Y0
      title: The paper's five methods
      caption: >-
        Error of Y0 on the logistic equation, for the five methods of the paper's Figure 1. Each uses the
        multinomial walk with K = 2m + 1 moments, m being its order.
    claims:
      - statement: In Figure 1, implicit Euler has order 1
        section: 4.2
        where: {scheme: implicit-euler}
        quantity: Y0_rate
        equals: 1
        tolerance: 0.1
      - statement: In Figure 1, Crank–Nicolson, the two-step explicit Adams method and Heun have order 2
        section: 4.2
        where: {K: 5}
        quantity: Y0_rate
        equals: 2
        tolerance: 0.1
      - statement: In Figure 1, the two-step implicit Adams method has order 3
        section: 4.2
        where: {scheme: AMB, r: 2}
        quantity: Y0_rate
        equals: 3
        tolerance: 0.1
      - statement: The two-step Adams methods measure a little below their order
        section: 4.2
        where: {r: 2}
        quantity: Y0_rate
        at_most: (K - 1)/2
      - statement: The method of highest order has the smallest error
        section: 4.2
        where: {n: [16, 32, 64, 128, 256]}
        quantity: Y0_error
        relative_to: {scheme: AMB, r: 2}
        at_least: 1

  figure2:
    problem: logistic
    scheme: AMB
    r: [2, 3]
    K: [3, 5, 7, 9, inf]
    n: *ladder
    figure:
      panels: r
      title: The effect of the walk's moment order
      caption: >-
        Global errors of AMB on the logistic equation, as in the paper's Figure 2. A walk that matches
        K moments caps the order at (K − 1)/2. K = ∞ stands for exact expectations.
    claims:
      - statement: In Figure 2, the walk caps the order m at (K − 1)/2
        section: 4.2
        quantity: &global_rates [E_Y_rate, E_Z_rate]
        equals: min(r + 1, (K - 1)/2)
        tolerance: 0.2
      - statement: K = 2m + 1 moments keep the order m of Y0
        section: 4.1
        where: {K: auto}
        quantity: Y0_rate
        at_least: r + 1
        tolerance: 0.25

  families:
    problem: logistic
    K: auto # the paper's 2m + 1
    n: *ladder
    series:
      - {scheme: [AMB, ABB, ABB-short, PC, BDF], r: [1, 2, 3, 4]}
      - {scheme: [nystrom, milne]}
    figure:
      panels: scheme
      measures: E_Z
      title: The order of each family
      caption: >-
        Global error of Z on the logistic equation, for r = 1 to 4 at K = 2m + 1. AMB and PC have order
        r + 1; ABB, ABB-short and BDF have order r; Nyström's scheme has order 2 and Milne's order 4.
    claims:
      - {statement: The table's b for r = 1, section: 3.1, where: {scheme: AMB, r: 1}, quantity: b, equals: [1/2, 1/2]}
      - statement: The table's b for r = 2, once its misprint b_0 = 5/2 is read as 5/12
        section: 3.1
        where: {scheme: AMB, r: 2}
        quantity: b
        equals: [5/12, 8/12, -1/12]
      - statement: The table's b for r = 3
        section: 3.1
        where: {scheme: AMB, r: 3}
        quantity: b
        equals: [9/24, 19/24, -5/24, 1/24]
      - statement: The table's b for r = 4
        section: 3.1
        where: {scheme: AMB, r: 4}
        quantity: b
        equals: [251/720, 646/720, -264/720, 106/720, -19/720]
      - {statement: The table's β for r = 1, section: 3.1, where: {scheme: [AMB, ABB], r: 1}, quantity: beta, equals: 1}
      - statement: The table's β for r = 2
        section: 3.1
        where: {scheme: [AMB, ABB], r: 2}
        quantity: beta
        equals: [3/2, -1/2]
      - statement: The table's β for r = 3
        section: 3.1
        where: {scheme: [AMB, ABB], r: 3}
        quantity: beta
        equals: [23/12, -16/12, 5/12]
      - statement: The table's β for r = 4
        section: 3.1
        where: {scheme: [AMB, ABB], r: 4}
        quantity: beta
        equals: [55/24, -59/24, 37/24, -9/24]
      - statement: AMB and PC meet the order conditions (C^Y) and (C^Z) for m = r + 1
        section: 2.2
        where: {scheme: [AMB, PC]}
        quantity: &conditions [order_Y, order_Z]
        at_least: r + 1
      - statement: The explicit schemes meet the order conditions (C^Y) and (C^Z) for m = r
        section: 2.2
        where: {scheme: [ABB, ABB-short, nystrom, milne]}
        quantity: *conditions
        at_least: r
      - statement: The paper's schemes meet (Hc), and with it the root condition
        section: 2.1
        where: {scheme: [AMB, ABB, ABB-short, PC, nystrom, milne]}
        quantity: [hc, root_condition]
        equals: true
      - {statement: AMB has order r + 1, section: 3.1, where: {scheme: AMB}, quantity: *global_rates, at_least: r + 1, tolerance: 0.25}
      - {statement: ABB has order r, section: 3.2, where: {scheme: ABB}, quantity: *global_rates, at_least: r, tolerance: 0.25}
      - statement: ABB keeps order r with one step fewer in Z
        section: 3.2
        where: {scheme: ABB-short}
        quantity: *global_rates
        at_least: r
        tolerance: 0.25
      - {statement: PC has order r + 1, section: 3.3, where: {scheme: PC}, quantity: *global_rates, at_least: r + 1, tolerance: 0.25}
      - statement: Nyström's scheme has order 2
        section: 2.3
        where: {scheme: nystrom}
        quantity: *global_rates
        at_least: 2
        tolerance: 0.25
      - statement: Milne's scheme has order 4
        section: 2.3
        where: {scheme: milne}
        quantity: *global_rates
        at_least: 4
        tolerance: 0.25
      - statement: BDF has order r, though from r = 2 it breaks (Hc)
        section: not in the paper
        where: {scheme: BDF}
        quantity: *global_rates
        at_least: r
        tolerance: 0.25

  own-scheme:
    problem: logistic
    scheme: examples/simpson.yaml
    K: auto
    n: *ladder
    figure:
      title: A scheme from a file
      caption: >-
        A scheme with order 4 in Y and 3 in Z, read from examples/simpson.yaml. The lower of the two
        decides both global errors.
    claims:
      - statement: Any scheme that meets (Hc) has the order that (C^Y) and (C^Z) give
        section: 2.3
        quantity: [order, E_Y_rate, E_Z_rate]
        equals: 3
        tolerance: 0.25

  # No claim: these errors reach round-off before their slopes have settled.
  high-orders:
    problem: logistic
    scheme: AMB
    r: [5, 6, 7]
    n: [8, 12, 16, 24, 32, 48, 64, 96]
    figure:
      title: Orders 6 to 8
      caption: >-
        AMB with exact expectations, as far as double precision shows it. The errors reach round-off
        before their slopes have settled, so the fitted rates lie below the orders.

  graded:
    problem: logistic
    scheme: [AMB, ABB, ABB-short, PC]
    r: [2, 4]
    K: auto
    grading: 2
    n: [8, 16, 32, 64, 128, 256]
    figure:
      panels: scheme
      measures: E_Z
      title: Graded time grids
      caption: >-
        Global error of Z on the grid t_i = 1 − (1 − i/n)², with coefficients that follow the steps.
        Each family keeps the order that it has on a uniform grid.
    claims:
      - statement: On a non-uniform grid, AMB and PC keep order r + 1
        section: 3.1, 3.3
        where: {scheme: [AMB, PC]}
        quantity: *global_rates
        at_least: r + 1
        tolerance: 0.3
      - statement: On a non-uniform grid, ABB and ABB-short keep order r
        section: 3.2
        where: {scheme: [ABB, ABB-short]}
        quantity: *global_rates
        at_least: r
        tolerance: 0.3

  starting-values:
    problem: logistic
    start: [exact, computed, euler]
    r: 4
    scheme: [AMB, PC, milne]
    n: [8, 16, 32, 64, 128, 256]
    figure:
      panels: scheme
      measures: E_Z
      title: Starting values
      caption: >-
        Four-step schemes need three starting values. Those computed to full order are as good as the
        exact solution's; Euler steps cap the order of every scheme, at 2 in Y and 1.5 in Z.
    claims:
      - statement: Starting values that meet the theorem's condition keep the order of AMB and PC
        section: 2.3
        where: {start: computed, scheme: [AMB, PC]}
        quantity: *global_rates
        at_least: r + 1
        tolerance: 0.3
      - statement: Computed starting values give the error of exact ones, within a factor of 1.5
        section: not in the paper
        where: {start: computed, n: [32, 64]}
        quantity: sqrt_E_Z
        relative_to: {start: exact}
        at_least: 1/1.5
        at_most: 1.5
      - statement: Euler starting values break the theorem's condition, and the order is lost
        section: 2.3
        where: {start: euler}
        quantity: *global_rates
        at_most: 2
        tolerance: 0.2

  truncation:
    experiment: truncation
    problem: logistic
    n: [8, 16, 32, 64, 128, 256]
    series:
      - {scheme: AMB, r: [1, 3]}
      - {scheme: ABB, r: 1}
      - {scheme: PC, r: 2}
      - {scheme: milne}
    figure:
      title: Truncation errors
      caption: >-
        The root of the global truncation error: what one step makes of the exact solution, summed along
        the grid. In Y it falls at the order of the scheme, and in Z at least as fast.
    claims:
      - statement: The truncation error of AMB is O(h^2m) with m = r + 1
        section: 2.2, 3.1
        where: {scheme: AMB}
        quantity: &truncation_rates [T_Y_rate, T_Z_rate]
        at_least: r + 1
        tolerance: 0.25
      - statement: The truncation error of ABB and of Milne's scheme is O(h^2m) with m = r
        section: 2.2, 3.2
        where: {scheme: [ABB, milne]}
        quantity: *truncation_rates
        at_least: r
        tolerance: 0.25
      - statement: One correction gives PC the truncation order of AMB
        section: 3.3.2
        where: {scheme: PC}
        quantity: *truncation_rates
        at_least: r + 1
        tolerance: 0.25

  stability:
    experiment: stability
    problem: logistic
    n: [8, 16, 32, 64, 128, 256]
    series:
      - {scheme: [AMB, PC], r: 3}
      - {scheme: milne}
      - {scheme: BDF, r: [2, 4]}
      - {scheme: examples/unstable.yaml, label: Root at −5, n: [4, 6, 8, 16, 64, 256]}
    expected_warnings: [breaks the root condition, diverged]
    figure:
      title: L² stability
      caption: >-
        The constant C of the stability inequality, measured with seeded noise. It stays bounded under
        (Hc), and for BDF, which breaks (Hc). It explodes for a scheme that breaks the root condition.
    claims:
      - statement: Under (Hc), the stability constant does not grow with n
        section: 2.1
        where: {scheme: [AMB, milne]}
        quantity: stability_constant_rate
        at_least: 0
        tolerance: 0.25
      - statement: The stability constant of PC does not grow with n
        section: 3.3.1
        where: {scheme: PC}
        quantity: stability_constant_rate
        at_least: 0
        tolerance: 0.25
      - statement: BDF breaks (Hc)
        section: not in the paper
        where: {scheme: BDF}
        quantity: hc
        equals: false
      - statement: The stability constant of BDF does not grow with n either, so (Hc) looks sufficient only
        section: not in the paper
        where: {scheme: BDF}
        quantity: stability_constant_rate
        at_least: 0
        tolerance: 0.25
      - statement: The root condition is necessary; a scheme that breaks it diverges
        section: 2.1
        where: {scheme: unstable, n: [64, 256]}
        quantity: diverged
        equals: true

  weights:
    problem: [logistic-ou, zhao-fu-zhou]
    scheme: AMB
    n: [16, 32, 64, 128]
    series:
      - {r: [1, 2, 3]}
      - {r: 4, problem: logistic-ou, n: [16, 32, 64, 128, 256]} # its slope settles late
      - {r: 4, problem: zhao-fu-zhou}
      - {r: [1, 4], psi: 0}
    figure:
      panels: problem
      measures: E_Z
      title: The weights keep the order
      caption: >-
        Two diffusions whose operators do not commute. With ψ in the class that the theorem asks for, AMB
        has order r + 1. With ψ = 1, of class 0, the plain Brownian increment, it has order 1 whatever r.
    claims:
      - statement: With ψ in B^(m−1), AMB keeps order r + 1 under a general diffusion
        section: 2.2, 3.1
        where: {psi: [1, 2, 3, 4]}
        quantity: *global_rates
        at_least: r + 1
        tolerance: 0.3
      - statement: With ψ = 1 and operators that do not commute, the order falls to 1
        section: not in the paper
        where: {psi: 0}
        quantity: E_Z_rate
        equals: 1
        tolerance: 0.1

  lighter-weights:
    scheme: AMB
    r: 3
    n: [16, 32, 64, 128]
    series:
      - {problem: [logistic-ou, zhao-fu-zhou], psi: 3, phi: 2}
      - {problem: logistic, psi: 0, phi: 0}
    figure:
      measures: E_Z
      title: Where lighter weights suffice
      caption: >-
        φ may be one class below ψ. Where the operators commute, as on the logistic equation, ψ = φ = 1
        keeps the order.
    claims:
      - statement: φ in B^(m−2), one class below ψ, keeps the order
        section: 2.2
        where: {phi: 2}
        quantity: *global_rates
        at_least: r + 1
        tolerance: 0.3
      - statement: Where the operators commute, ψ = 1 keeps the order
        section: 2.2
        where: {problem: logistic}
        quantity: *global_rates
        at_least: r + 1
        tolerance: 0.25

  cubature:
    problem: examples/varying-diffusion.yaml
    scheme: AMB
    r: 3
    K: [3, 5, 7, 9]
    psi: [1, 2, 3, inf]
    n: [64, 128, 256]
    expected_warnings: does not converge
    figure:
      panels: psi
      measures: E_Z
      title: Cubature on Wiener space
      caption: >-
        Global error of Z for AMB with r = 3, of order 4, with a cubature formula of degree K in place of
        Brownian motion. With Z from a derivative (class ∞), K = 2m + 1 keeps the order m. Along the same
        paths, each class of the paper's weights costs one order, and a flat curve has reached order 0.
    claims:
      - statement: With Z from a derivative, cubature of degree K keeps the order up to (K − 1)/2
        section: 4, left open
        where: {psi: inf}
        quantity: *global_rates
        at_least: (K - 1)/2
        tolerance: 0.3
      - statement: Cubature of degree 3 or 5 caps the order at (K − 1)/2
        section: 4, left open
        where: {psi: inf, K: [3, 5]}
        quantity: E_Z_rate
        at_most: (K - 1)/2
        tolerance: 0.3
      - statement: From K = 5 on, each class of ψ costs cubature one order, and psi + 1 caps it as ever
        section: not in the paper
        where: {psi: [1, 2, 3], K: [5, 7, 9]}
        quantity: E_Z_rate
        equals: max(min(psi + 1, (K - 1)/2 - psi), 0)
        tolerance: 0.3
      - statement: The straight paths of degree 3 give order 1 with any ψ
        section: not in the paper
        where: {K: 3}
        quantity: E_Z_rate
        equals: 1
        tolerance: 0.1

  dimensions:
    problem: [logistic-2d, logistic-3d]
    scheme: AMB
    r: [1, 2]
    n: [8, 16, 32, 64]
    figure:
      panels: problem
      title: Two and three dimensions
      caption: >-
        AMB with a vector Z, in two and three dimensions. The orders are those of one dimension.
    claims:
      - statement: AMB has order r + 1 in two and three dimensions
        section: 3.1
        quantity: *global_rates
        at_least: r + 1
        tolerance: 0.3

  catalogue:
    scheme: AMB
    r: 3
    n: [16, 32, 64, 128]
    series:
      - problem: [logistic, logistic-ou, cubic, sine, zhao-fu-zhou, logistic-2d, sine-2d]
      - {problem: [logistic-3d, rotating-2d], n: [16, 32, 64]}
      # The automatic grid leaves an error in space near x = 0 that is as large as that of Z in time.
      - {problem: cir-bond, grid: {points: 256}, label: cir-bond}
    figure:
      title: The catalogue under one scheme
      caption: >-
        AMB with r = 3, of order 4, on the catalogue's problems with a closed form, but for the stiff one.
        The √x of cir-bond is outside the paper's assumptions, and its Z loses the order.
    claims:
      - statement: AMB with r = 3 has order 4 on every smooth problem of the catalogue
        section: 3.1
        where:
          problem: [logistic, logistic-ou, cubic, sine, zhao-fu-zhou, logistic-2d, sine-2d, logistic-3d, rotating-2d]
        quantity: *global_rates
        at_least: 4
        tolerance: 0.3
      - statement: The CIR bond, whose √x is outside the paper's assumptions, is priced to 1e-8
        section: not in the paper
        where: {problem: cir-bond, n: 128}
        quantity: Y0_error
        at_most: 1e-8
      - statement: On the CIR bond, the order of Z falls to between 1 and 2
        section: not in the paper
        where: {problem: cir-bond}
        quantity: E_Z_rate
        at_least: 1
        at_most: 2

  stiff:
    problem: stiff
    n: [16, 32, 64, 128, 256, 512, 1024, 2048]
    scheme: [implicit-euler, crank-nicolson, explicit-euler, heun]
    expected_warnings: diverged
    figure:
      measures: E_Y
      title: A stiff driver
      caption: >-
        With ∂f/∂y = −1000, implicit schemes are accurate at any step. Explicit ones diverge until
        h is below 2/1000.
    claims:
      - statement: Implicit Euler solves the stiff equation in 16 steps
        section: not in the paper
        where: {scheme: implicit-euler, n: 16}
        quantity: sqrt_E_Y
        at_most: 1e-4
      - statement: Crank–Nicolson solves the stiff equation in 16 steps
        section: not in the paper
        where: {scheme: crank-nicolson, n: 16}
        quantity: sqrt_E_Y
        at_most: 1e-5
      - statement: Explicit schemes diverge on the stiff equation at large steps
        section: not in the paper
        where: {scheme: [explicit-euler, heun], n: [16, 32, 64, 128, 256]}
        quantity: diverged
        equals: true

  reference-values:
    series:
      - {problem: [allen-cahn, hjb], tol: 1e-8}
      - {problem: black-scholes-call, tol: 1e-7}
      - {problem: [allen-cahn-2d, hjb-3d], tol: 1e-6}
      - {problem: [exchange-option, two-rate-spread, two-rate-straddle], tol: 1e-5}
      - {problem: heston-call, tol: 1e-3}
      - {problem: [bermudan-put, dividend-call, up-and-out-call], tol: 1e-8}
      - {problem: american-put, tol: 1e-5}
      - {problem: allen-cahn-100d, tol: 1e-6}
      - {problem: hjb-100d, tol: 1e-4}
    figure:
      title: Problems without a closed form
      caption: >-
        Each problem solved to a tolerance, with no scheme or grid given: the error estimate, and the
        distance from the catalogue's reference value. values.csv has the numbers.
    claims:
      - statement: Each value is within its tolerance of the reference
        section: not in the paper
        quantity: Y0_error
        at_most: tol
      - statement: No error is more than twice its estimate
        section: not in the paper
        quantity: Y0_error_over_estimate
        at_most: 2

  cost:
    problem: [cubic, logistic]
    scheme: [AMB, PC]
    r: [1, 3]
    n: [8, 16, 32, 64, 128, 256]
    figure:
      against: evaluations
      panels: problem
      measures: E_Z
      title: PC against AMB at equal cost
      caption: >-
        Global error of Z against evaluations of the driver over the grid, a cost that is the same on
        every machine. PC needs two a step. AMB needs as many where the driver is linear in y (logistic),
        and four to six to solve its implicit equation where it is not (cubic).
    claims:
      - statement: Under a driver that is not linear in y, PC has under half of AMB's error at equal cost
        section: 3.3, left open
        where: {problem: cubic, scheme: PC, n: [32, 64, 128, 256]}
        quantity: &global_errors [sqrt_E_Y, sqrt_E_Z]
        relative_to: {scheme: AMB}
        at_equal: evaluations
        at_most: 1/2
      - statement: On the logistic equation, which is linear in y, PC and AMB are level at equal cost
        section: 3.3, left open
        where: {problem: logistic, scheme: PC, n: [16, 32, 64, 128]}
        quantity: *global_errors
        relative_to: {scheme: AMB}
        at_equal: evaluations
        equals: 1
        tolerance: 0.2

  runge-kutta:
    problem: [logistic, logistic-ou]
    scheme: [midpoint, tr-bdf2, heun3, five-stage]
    n: [8, 16, 32, 64]
    figure:
      panels: problem
      measures: E_Z
      title: Runge–Kutta schemes
      caption: >-
        Global error of Z for Runge–Kutta schemes with Z from the weights, for X = W and under a diffusion
        whose operators do not commute. tr-bdf2 is diagonally implicit, and the others are explicit.
    claims:
      - statement: Runge–Kutta schemes of two stages have order 2
        section: &elsewhere not in the paper
        where: {scheme: [midpoint, tr-bdf2]}
        quantity: &orders [order, E_Y_rate, E_Z_rate]
        equals: 2
        tolerance: 0.2
      - {statement: Heun's three stages have order 3, section: *elsewhere, where: {scheme: heun3}, quantity: *orders, equals: 3, tolerance: 0.2}
      - statement: Five stages at distinct times have order 4
        section: *elsewhere
        where: {scheme: five-stage}
        quantity: *orders
        equals: 4
        tolerance: 0.2

  order-barrier:
    problem: logistic
    n: [8, 16, 32, 64, 128]
    series:
      - {scheme: examples/rk4-copied.yaml, label: "Four stages, as copied"}
      - {scheme: rk4-weights, label: "Four stages, best weights"}
      - {scheme: rk4, label: "Four stages, gradient"}
      - {scheme: five-stage, label: "Five stages, weights"}
    expected_warnings: It loses alpha
    figure:
      title: The barrier at four stages
      caption: >-
        The classical tableau has two stages at one time, and one at the end of the step, where the weight H
        is 0. As copied it has order 1, and with the best alpha and beta order 3. Z as the gradient lifts the
        barrier, and so does a fifth stage.
    claims:
      - statement: The classical tableau, with alpha = a and beta = b, has order 1
        section: *elsewhere
        where: {scheme: rk4-copied}
        quantity: *orders
        equals: 1
        tolerance: 0.2
      - statement: With Z from the weights, the classical four stages stop at order 3
        section: *elsewhere
        where: {scheme: rk4-weights}
        quantity: *orders
        equals: 3
        tolerance: 0.2
      - statement: Z as the gradient gives the classical four stages order 4, as a fifth stage does with weights
        section: *elsewhere
        where: {scheme: [rk4, five-stage]}
        quantity: *orders
        equals: 4
        tolerance: 0.2

  plain-weight:
    problem: [logistic, logistic-ou]
    n: [32, 64, 128, 256]
    series:
      - {scheme: [zhao-chen-peng, zhao-li-zhang]}
      - {scheme: zhao-fu-zhou, r: [2, 3, 4]}
    figure:
      panels: problem
      measures: E_Z
      title: Schemes with the plain Brownian increment
      caption: >-
        The θ-scheme at 1/2, its generalisation at θ4 = −1/4, and Zhao, Fu and Zhou's schemes, which all take
        ψ = 1. Where the operators do not commute, the generalised θ-scheme alone loses an order.
    claims:
      - statement: The θ-scheme of Zhao, Chen and Peng has order 2 at 1/2, under a general diffusion too
        section: *elsewhere
        where: {scheme: zhao-chen-peng}
        quantity: *global_rates
        equals: 2
        tolerance: 0.2
      - statement: For X = W, the generalised θ-scheme has order 2
        section: *elsewhere
        where: {scheme: zhao-li-zhang, problem: logistic}
        quantity: *global_rates
        equals: 2
        tolerance: 0.2
      - statement: Under a general diffusion, the generalised θ-scheme with θ4 = −1/4 has order 1
        section: *elsewhere
        where: {scheme: zhao-li-zhang, problem: logistic-ou}
        quantity: *global_rates
        equals: 1
        tolerance: 0.2
      - statement: Zhao, Fu and Zhou's scheme has order r with ψ = 1, under a general diffusion too
        section: *elsewhere
        where: {scheme: zhao-fu-zhou}
        quantity: *global_rates
        equals: r
        tolerance: 0.2

  euler-step:
    problem: zhao-fu-zhou
    forward: euler
    n: [16, 32, 64]
    series:
      - {scheme: zhao-fu-zhou, r: [1, 2, 3, 4]}
      - {scheme: AMB, r: [1, 3]}
    figure:
      panels: r
      measures: E_Y
      title: An Euler step of X
      caption: >-
        X takes one Euler step over each whole lag. Zhao, Fu and Zhou's scheme only differentiates the
        expectations at the start of the step, where Euler's are right, and so keeps its order. AMB integrates
        them, and falls to order 1, with nearly the same error for r = 1 and r = 3.
    claims:
      - statement: With an Euler step of X, Zhao, Fu and Zhou's scheme keeps order r
        section: *elsewhere
        where: {scheme: zhao-fu-zhou}
        quantity: *global_rates
        equals: r
        tolerance: 0.3
      - statement: With an Euler step of X, AMB has order 1 whatever r
        section: *elsewhere
        where: {scheme: AMB}
        quantity: *global_rates
        equals: 1
        tolerance: 0.2

  equal-order:
    problem: [logistic, cubic, sine]
    n: [8, 16, 32, 64, 128, 256]
    series:
      - {scheme: [AMB, PC], r: 3}
      - {scheme: zhao-fu-zhou, r: 4}
      - {scheme: [five-stage, rk4], n: [4, 8, 16, 32, 64]}
    figure:
      against: evaluations
      panels: problem
      measures: E_Z
      title: Five schemes of order 4 at equal cost
      caption: >-
        Global error of Z against evaluations of the driver. The Runge–Kutta schemes lead on two of the three
        equations, and Zhao, Fu and Zhou's is behind AMB on all. The expectations are not counted, and a
        Runge–Kutta step takes many more of them.
    claims:
      - statement: On the logistic and cubic equations, Runge–Kutta schemes have under a fifth of AMB's error at equal cost
        section: *elsewhere
        where: {problem: [logistic, cubic], scheme: [five-stage, rk4], n: [32, 64]}
        quantity: *global_errors
        relative_to: {scheme: AMB, r: 3}
        at_equal: evaluations
        at_most: 1/5
      - statement: On the sine equation, the classical Runge–Kutta scheme is behind AMB at equal cost
        section: *elsewhere
        where: {problem: sine, scheme: rk4, n: [32, 64]}
        quantity: *global_errors
        relative_to: {scheme: AMB, r: 3}
        at_equal: evaluations
        at_least: 2
      - statement: With exact expectations, Zhao, Fu and Zhou's scheme has over 1.5 times AMB's error at equal cost
        section: *elsewhere
        where: {scheme: zhao-fu-zhou, n: [32, 64, 128]}
        quantity: *global_errors
        relative_to: {scheme: AMB, r: 3}
        at_equal: evaluations
        at_least: 1.5

  regression:
    problem: cubic
    scheme: AMB
    r: [1, 2, 3]
    n: [4, 8, 16, 32]
    series:
      - {samples: [1000, 4000, 16000]}
      - {expectations: grid}
    figure:
      panels: r
      measures: E_Y
      title: The noise of regression
      caption: >-
        AMB with expectations by regression on paths, and on a grid. The noise of the paths hides the order of
        every scheme, so that a higher r gains little. More paths gain more.
    claims:
      - statement: By regression on 1,000 paths, r = 3 has at least half the error of r = 1
        section: not in the paper
        where: {r: 3, samples: 1000}
        quantity: sqrt_E_Y
        relative_to: {r: 1}
        at_least: 1/2
      - statement: By regression, 16 times the paths leave at most half the error
        section: not in the paper
        where: {r: [2, 3], samples: 16000}
        quantity: sqrt_E_Y
        relative_to: {samples: 1000}
        at_most: 1/2

  coupled:
    problem: coupled
    scheme: AMB
    r: [1, 2, 3]
    n: [16, 32, 64, 128]
    figure:
      title: A fully coupled equation
      caption: >-
        AMB on an equation with y and z in the drift and in the diffusion. The expectations are those of a
        process that is free of both, and the driver takes up the difference.
    claims:
      - statement: On a fully coupled equation, AMB has order r + 1
        section: not in the paper
        quantity: *global_rates
        equals: r + 1
        tolerance: 0.3

  systems:
    problem: [rotation, competition-wave]
    scheme: AMB
    r: [1, 2, 3]
    n: [16, 32, 64, 128]
    figure:
      panels: problem
      title: The orders on systems
      caption: >-
        AMB on two systems of two unknowns, which are coupled through their drivers. One solve gives the errors
        of both unknowns.
    claims:
      - statement: On a system, AMB has order r + 1 in the first unknown
        section: not in the paper
        where: {unknown: first}
        quantity: *global_rates
        equals: r + 1
        tolerance: 0.3
      - statement: On a system, AMB has order r + 1 in the second unknown
        section: not in the paper
        where: {unknown: second}
        quantity: *global_rates
        equals: r + 1
        tolerance: 0.3

  jumps:
    problem: [normal-jumps, tempered-jumps]
    scheme: AMB
    r: [1, 2, 3]
    n: [16, 32, 64]
    figure:
      panels: problem
      title: The orders with jumps
      caption: >-
        AMB with jumps of finite and of infinite activity. The driver is nonlinear in Z and in the jump of Y.
    claims:
      - statement: With jumps, AMB has order r + 1
        section: not in the paper
        quantity: *global_rates
        equals: r + 1
        tolerance: 0.3

  options:
    problem: [american-put, up-and-out-call, bermudan-put, dividend-call]
    n: [8, 16, 32, 64]
    series:
      - {scheme: implicit-euler}
      - {scheme: AMB, r: [1, 2]}
    figure:
      panels: problem
      measures: Y0
      title: Obstacles, barriers and dates
      caption: >-
        Error of Y0 on equal steps. The expectations are exact, so with a barrier or dates the error is that of
        discounting alone. An obstacle's push jumps where contact ends, which holds every scheme below order 2.
        At the barrier, the error with r = 2 is too small to tell from that in space.
    claims:
      - statement: Implicit Euler has order 1 with an obstacle, a barrier or dates
        section: not in the paper
        where: {scheme: implicit-euler}
        quantity: Y0_rate
        equals: 1
        tolerance: 0.1
      - statement: AMB keeps order r + 1 in Y0 across dates
        section: not in the paper
        where: {scheme: AMB, problem: [bermudan-put, dividend-call]}
        quantity: Y0_rate
        equals: r + 1
        tolerance: 0.3
      - statement: AMB with r = 1 keeps order 2 in Y0 at a barrier
        section: not in the paper
        where: {scheme: AMB, r: 1, problem: up-and-out-call}
        quantity: Y0_rate
        equals: 2
        tolerance: 0.3
      - statement: On an American put, AMB has an order between 1.5 and 2
        section: not in the paper
        where: {scheme: AMB, problem: american-put}
        quantity: Y0_rate
        at_least: 1.5
        at_most: 2
        tolerance: 0.1

  ten-dimensions:
    scheme: AMB
    series:
      - {problem: sine-10d, r: [1, 2, 3], n: [32, 64, 128]}
      - {problem: control-10d, r: 1, n: [8, 16, 32, 64]} # higher orders meet the trains' own error too soon
    figure:
      panels: problem
      measures: [E_Y, E_Z]
      title: The orders in ten dimensions
      caption: >-
        AMB with expectations by tensor trains, and global errors over seeded samples. The solution of sine-10d
        varies along one direction, which the trains find; that of control-10d varies along all ten.
    claims:
      - statement: With tensor trains in d = 10, AMB has order r + 1
        section: left open
        quantity: *global_rates
        equals: r + 1
        tolerance: 0.4

  dimension:
    problem: control-10d
    dimension: [5, 10, 20, 40]
    tol: 1e-3
    figure:
      against: dimension
      panels: problem
      quantity: [Y0_error, counted_work]
      title: Error and work against the dimension
      caption: >-
        The equation of control-10d in other dimensions, solved to 1e-3 by tensor trains.
        The work is that of every run that the error estimate took. It is counted and not timed, in units
        of about a second.
    claims:
      - statement: The tolerance is met in every dimension
        section: left open
        quantity: [Y0_error, Z0_error]
        at_most: tol
      - statement: No error in many dimensions is more than twice its estimate
        section: left open
        quantity: Y0_error_over_estimate
        at_most: 2
      - statement: From d = 10 to 40 the work grows by less than the square of the dimension
        section: left open
        where: {dimension: 40}
        quantity: counted_work
        relative_to: {dimension: 10}
        at_most: 16
