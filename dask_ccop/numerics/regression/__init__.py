"""Stage 1 by regression, on plain arrays: a transformation model of each response,

    h(y) = mu(x) + sigma(x) e,

in which h rises, and the distribution of e is free. docs/adjusting.md follows it step by step.

| File | Job |
|---|---|
| `columns`, `terms`, `design` | The functions of a table's columns that mu and log sigma add up |
| `ridge`, `screening`, `additive` | Which of those functions enter, and how far each is shrunk |
| `persistence`, `clustering` | How far time, groups and weights weaken a term's evidence |
| `latent` | h, and what a tied row says of mu and sigma |
| `search` | The choices, by alternating between h, mu and sigma |
| `trees` | What the terms could not follow |
| `fitting` | The fit under given choices |
| `margin`, `units` | One response's distribution at new rows |
| `shared` | How the samples of one level share that fit |
| `nuisance_cycles` | What the bands and the test must know of its cycles |
"""
