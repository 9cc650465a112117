"""Runs cr-sparse's BIHT once for each line of input. Its libraries need their own environment."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from cr.sparse.cs import cs1bit


def main() -> None:
    path = Path(sys.argv[1])
    problem = np.load(path)
    phi, signs = (jnp.asarray(problem[name], jnp.float32) for name in ("phi", "signs"))
    k, layers = int(problem["k"]), int(problem["layers"])

    def solve(r: jax.Array) -> jax.Array:
        # It starts from zero, so the step size only scales the result.
        state = cs1bit.biht(phi, r, k, 1.0, max_iters=layers)
        return jnp.zeros(phi.shape[1]).at[state.I].set(state.x_I)

    solve_all = jax.jit(jax.vmap(solve))
    for request in sys.stdin:
        estimates = solve_all(signs).block_until_ready()
        if request.strip() == "save":
            np.save(path.with_suffix(".npy"), estimates)
        print("done", flush=True)


if __name__ == "__main__":
    main()
