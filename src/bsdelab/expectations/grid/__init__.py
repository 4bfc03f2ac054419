"""What the methods on a grid share: charts, stencils, kinks and the tensor grid."""
