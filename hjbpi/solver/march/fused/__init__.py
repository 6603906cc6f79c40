"""The march's right-hand side in one pass for both players, which evaluates no policy.

It serves affine-quadratic problems whose controls can each be chosen on their own. V is differenced in double
precision. The transport is then in single precision, and in units of cells.
"""
