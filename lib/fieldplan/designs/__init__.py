"""Resolvable incomplete block designs: each treatment once in each replicate.

Throughout, a design is an array of replicates by treatments that holds each treatment's block in
that replicate, numbered from 0.
"""
