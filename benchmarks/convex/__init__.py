"""Convex problems from textbooks and galleries, each with CVXPY's minimum."""
