"""The paper's sampler is tested exactly, by replaying seeds.

`sample(theta, 1, seed)` draws the same step ξ and the same uniform u wherever it starts, and an
accepted move shows ξ. Scaling the start then gives the true log ratio r any value we like:

1. A proposal with r > 0 must be accepted.
2. A seed has one threshold, ln u, from whichever start.
3. Chains that share a seed show each other's rejected proposals, at later steps too.

| Job | Modules |
|---|---|
| Measure | `stages` chooses the steps, `prober` asks the port for them, and `probes` holds them. |
| Prove | `proofs`, with `later_steps` for whole chains and `rules` for the law of u. |
| Explain | `explanation`, with `density_causes`, `rule_causes` and `later_causes`. |
"""
