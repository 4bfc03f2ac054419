"""Expectations under a general diffusion, from its generator on a grid.

`reach` finds where the process goes, and `charts` gives that region coordinates. `generator` is L on the
nodes, and `exponentials` and `runge_kutta` make its semigroup; `commuting` finds where the first will do
although L depends on t. `weights` adds the paper's H^ψ. `space` and `method` put
these behind the interface.
With a finite K, cubature/ takes the place of the semigroup.
"""
