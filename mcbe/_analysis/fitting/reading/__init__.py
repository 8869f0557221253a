"""Reading a measurement, in two steps.

First the file's format is read into `variables`: by `hepdata`, `yoda`, `histograms`, `own`, or for
text by `delimited` and `roles`. Then `axis` decides what the axis is, from its parsed title, and
`errors` decides which errors count. Those two serve every format.
"""
