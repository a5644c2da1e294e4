"""The channel as a user of NGSolve would solve it: an even mesh, Crank and Nicolson's rule, and Newton's method."""

import ngsolve
import numpy as np
from netgen import occ


def survival(speed, qc, point, last, count, order, size, substeps):
    """At `count` even times from 0 to `last`."""
    channel = occ.Rectangle(4, 1).Face()
    channel.edges.Min(occ.Y).name, channel.edges.Max(occ.X).name = "catalyst", "outflow"
    mesh = ngsolve.Mesh(occ.OCCGeometry(channel, dim=2).GenerateMesh(maxh=size))
    space = ngsolve.H1(mesh, order=order)
    (u, test), new, old = space.TnT(), ngsolve.GridFunction(space), ngsolve.GridFunction(space)
    velocity, step, share = 6 * speed * ngsolve.y * (1 - ngsolve.y), ngsolve.Parameter(1.0), ngsolve.Parameter(1.0)

    def generator(w, weight):
        slope = ngsolve.grad(w)
        bulk = weight * (slope * ngsolve.grad(test) - velocity * slope[0] * test) * ngsolve.dx(bonus_intorder=2)
        walls = weight * velocity * w * test * ngsolve.ds("outflow", bonus_intorder=2)
        return bulk + walls - weight * qc * w * (1 - w) * test * ngsolve.ds("catalyst", bonus_intorder=order)

    form = ngsolve.BilinearForm(space)
    form += (u - old) / step * test * ngsolve.dx + generator(u, share) + generator(old, 1 - share)
    new.Set(1)
    values, residual, whole = [1.0], new.vec.CreateVector(), last / (count - 1) / substeps
    for number in range((count - 1) * substeps):
        # Rannacher's start: four short implicit steps damp the jump at the outflow.
        for length, implicit in [(whole / 4, 1.0)] * 4 if number == 0 else [(whole, 0.5)]:
            step.Set(length)
            share.Set(implicit)
            old.vec.data = new.vec
            if number < 2 or number % 20 == 0:
                form.AssembleLinearization(new.vec)
                inverse = form.mat.Inverse(inverse="umfpack")
            for _ in range(20):
                form.Apply(new.vec, residual)
                change = (inverse * residual).Evaluate()
                new.vec.data -= change
                if ngsolve.Norm(change) < 1e-7:
                    break
        if (number + 1) % substeps == 0:
            values.append(new(mesh(*point)))
    return np.array(values)
