"""Algorithm 1, corrected, as one would first write it: one draw, on dense Nt × Nt matrices."""

from collections.abc import Iterator

import numpy as np

import isaclib as isac

INNER_STEPS = 20


class PlainLoop:
    """The paper's algorithm for one target. All that no draw changes is computed once, here."""

    def __init__(self, scenario: isac.Scenario, delta: float) -> None:
        (target,) = scenario.targets
        at, ar = (array.steering(target.azimuth) for array in (scenario.tx, scenario.rx))
        dt, dr = (array.derivatives(target.azimuth)[0] for array in (scenario.tx, scenario.rx))
        G = np.outer(ar, at.conj())
        dG = target.reflection * (np.outer(dr, at.conj()) + np.outer(ar, dt.conj()))
        kappa = 2 * scenario.snapshots / scenario.sensing_noise
        products = dG.conj().T @ dG, dG.conj().T @ G, G.conj().T @ G
        self.blocks = kappa * np.array(products).reshape(3, -1)
        self.power, self.noise, self.delta = scenario.power, np.array(scenario.comm_noise), delta

    def steps(self, H: np.ndarray, W: np.ndarray) -> Iterator[float]:
        """Yield the objective at W and after each outer step, without end."""
        Hh, delta, identity = H.conj().T, self.delta, np.eye(len(H))
        while True:
            Z = Hh @ W
            own, total = Z.diagonal(), (np.abs(Z) ** 2).sum(axis=1) + self.noise
            d = total - np.abs(own) ** 2
            xi = total / d - 1
            angle, cross, gain = self.blocks @ (W.conj() @ W.T).ravel()
            F = [
                [angle.real, cross.real, -cross.imag],
                [cross.real, gain.real, 0],
                [-cross.imag, 0, gain.real],
            ]
            crb = np.linalg.inv(F)
            yield delta * np.log1p(xi).sum() - crb.trace()

            Phi = crb @ crb
            weights = [Phi[0, 0], 2 * (Phi[0, 1] + 1j * Phi[0, 2]), Phi[1, 1] + Phi[2, 2]]
            Q = (weights @ self.blocks).reshape(identity.shape)
            M = (Q + Q.conj().T) / 2 - delta * (H * (xi / total)) @ Hh
            A = M - np.linalg.eigvalsh(M)[0] * identity
            linear = delta * H * (own / d)
            for _ in range(INNER_STEPS):
                W = linear + A @ W
                W *= (self.power / np.vdot(W, W).real) ** 0.5

    def by_the_papers_rule(self, H: np.ndarray) -> float:
        """The objective reached from MRT beams when a step changes it by less than 1e-4."""
        W = H * (np.sqrt(self.power / H.shape[1]) / np.linalg.norm(H, axis=0))
        steps, last = self.steps(H, W), -np.inf
        while abs((value := next(steps)) - last) > 1e-4:
            last = value
        return value
