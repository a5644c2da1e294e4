"""The bodies of composite shapes, in short."""


def ball(center, radius):
    return {"circle" if len(center) == 2 else "sphere": {"center": list(center), "radius": radius}}


def block(low, high):
    return {"box": {"min": low, "max": high}}
