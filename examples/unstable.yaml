# The explicit two-step scheme of highest order, 3. It breaks the root condition, with a root at -5.
a: [-4, 5]
b: [0, 4, 2]
alpha: [-4, 5]
beta: [4, 2]
