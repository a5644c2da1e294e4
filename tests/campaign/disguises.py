"""Answers for a radial shape in disguise. They are the radial solver's, which has families of its own."""

import math

from campaign import draws, sizes
from campaign.asking import ask
from campaign.case import Request, Truth
from surfbranch import Model


def _answers(shapes, physics, start, wanted):
    """Value and error on the first shape. The error includes the change from it to each of the others."""
    first, *others = (ask(Model(shape, **physics.arguments), start, wanted) for shape in shapes)
    for key, answer, *moved in zip(wanted, first, *others, strict=True):
        if all(each.note != "refused" for each in (answer, *moved)):
            change = sum(abs(each.value - answer.value) for each in moved if each.value != answer.value)
            yield key, answer.value, change + (answer.error if math.isfinite(answer.value) else 0.0)


def requests(rng, shapes, standard, mixing_time, draw_point, speed=None, shown=None, **formulas):
    """`shapes` are the radial shape, and copies with a wall moved by as much as the disguise may miss it.

    `draw_point(kind)` gives a start twice: as a radius, and as the model takes it. A flow or a membrane is
    written for one diffusivity, `speed`. `shown` holds the formulas that the disguise takes in another form.
    """
    shape, made = shapes[0], []

    def idle(loss):
        return Model(shape, qc=0, diffusivity=speed or 1.0, decay=loss * (speed or 1.0), **formulas)

    for kind in ("active", "active", "any", "any"):
        physics = draws.physics(rng, shape.width, lambda loss: idle(loss).qc_crit, kind)
        physics = physics._replace(**formulas)
        physics = physics._replace(diffusivity=speed, decay=physics.loss * speed) if speed else physics
        problem = Model(shape, **physics.arguments)._solver.problem
        scales = sizes.Scales(problem.lambda0, problem.dying_rate, mixing_time)
        neutral = idle(physics.loss).lambda0
        size = {"lambda0": sizes.lambda0_size(problem.lambda0, neutral), "qc_crit": 0.0}
        scalars = _answers(shapes, physics, None, [(name, None, None) for name in size])
        made.append(Request(physics, None, [Truth(*key, value, error, size[key[0]]) for key, value, error in scalars]))
        times = draws.times(rng, 3, standard, shape.width, physics)
        for name in draws.start_kinds(rng, 2):
            own, given = (name, name) if name in ("catalytic", "uniform") else draw_point(name)
            curves = [("survival", None), ("extinction_density", None), *(("moment", k) for k in (1, 2, 3))]
            curves += [("probability", 1), ("probability", draws.pick(rng, [0, 2, 2, 3, 3, 5]))]
            curves += [(f"events:{wall}", None) for wall in ("inner", "outer") if formulas or speed]
            answers = list(_answers(shapes, physics, own, [(*curve, t) for curve in curves for t in times]))
            made.append(Request(physics, given, sized(answers, standard, scales, physics)))
    return [request._replace(physics=request.physics._replace(**shown or {})) for request in made]


def sized(answers, standard, scales, physics):
    """Truths from ((quantity, index, t), value, error), among which is Q_1."""
    q1 = {key[2]: value for key, value, _ in answers if key[:2] == ("probability", 1)}
    truths = []
    for (quantity, index, t), value, error in answers:
        size = sizes.curve_size(standard, scales, physics, quantity, index, t)
        if quantity == "probability":
            size += sizes.share_of_q1(physics, index) * q1.get(t, 0.0)
        if quantity.startswith("events:"):
            size = sizes.EARLY_EVENTS * standard.fraction
        truths.append(Truth(quantity, index, t, value, error, size))
    return truths
