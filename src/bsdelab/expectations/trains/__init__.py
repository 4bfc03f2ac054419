"""Expectations by tensor trains, for many dimensions, where X is a function of t and W.

Write W_t = √v ξ, where v is t plus a small head start, and ξ is standard normal. A function of ξ is held as

    u(ξ) = Σ_p G_1[p_1] G_2[p_2] ⋯ G_m[p_m] h_{p_1}(ξ_1) ⋯ h_{p_m}(ξ_m),

where h_p are Hermite's orthonormal polynomials, and the G_k[p] are small matrices, whose size is the rank.
By Mehler's formula E[h_p(ξ at t + h) | ξ at t] = ρ^p h_p(ξ), with ρ² = v/(v + h). So a conditional
expectation is exact, and only scales the cores G_k. The driver is applied to values on nodes, and the result
is fitted again by a cross approximation. See Oseledets, "Tensor-train decomposition", and Oseledets and
Tyrtyshnikov, "TT-cross approximation for multidimensional arrays".

`hermite` has the polynomials, and `cores` the arithmetic of trains. `frame` turns W so that the train is
short or of low rank. `nodes` are where a function is sampled, and `space` is all this as the backward loop
sees it. `kinks` looks for kinks in the data, and `lines` averages a terminal one. `pilot` chooses the degrees
and the nodes, and `method` refines them. `validation` checks a run on fresh paths. `stored` reads a train
back from a run.
"""
