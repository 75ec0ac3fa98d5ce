"""The joint copula of three or more responses: a vine whose edges are blends.

pyvinecopulib builds the trees and runs the cascades. docs/vine-method.md has the steps in full.
"""
