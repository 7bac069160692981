"""The local energies of a Heisenberg ring of 8 spins, with real and with complex amplitudes."""

import jax
import netket as nk
import numpy as np

ring = nk.graph.Chain(8)
spins = nk.hilbert.Spin(1 / 2, ring.n_nodes, total_sz=0)
hamiltonian = nk.operator.Heisenberg(spins, ring)
for name, kind in (("real", float), ("complex", complex)):
    model = nk.models.RBM(param_dtype=kind, kernel_init=jax.nn.initializers.normal(0.1))
    sampler = nk.sampler.MetropolisExchange(spins, graph=ring, n_chains=16)
    state = nk.vqs.MCState(sampler, model, n_samples=1024, n_discard_per_chain=50, seed=1)
    found = state.expect(hamiltonian)
    print(name, found.mean, found.error_of_mean)
    np.save(f"netket_{name}.npy", state.local_estimators(hamiltonian).data)
