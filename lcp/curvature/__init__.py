"""A sparse metric for the default method, from gradients or from second derivatives."""
