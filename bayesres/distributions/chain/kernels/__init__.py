"""Each structure's log-likelihood with its gradient, as one compiled node of the graph.

Numba takes about a third of a second for every PyTensor node, so these likelihoods would take
minutes to compile as ordinary graphs. The tests hold each kernel to the NumPy densities, and each
gradient to finite differences. Importing the modules here loads Numba.
"""
