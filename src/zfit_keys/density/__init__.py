"""The numerics of kernel estimation. No TensorFlow here.

This folder holds what all dimensions share. `one_d` and `multi_d` choose bandwidths and sum kernels, and
`models` offers the result to the rest of the package.
"""
