"""The mathematics, on plain arrays. `docs/method.md` states it in equations.

Start at `sample`, which ranks the rows. The default then takes its stage 1 from `margins`, its
degrees from `degrees.tuned`, tau and rho from `ecbc.tau_rho`, and its bands from `inference.bands`.
"""
