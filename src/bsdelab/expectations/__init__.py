"""How the conditional expectations E[v] and E[H v] are computed."""
