# Two catalyst grains that sit on the floor of a channel, one of them half under a ledge. It needs the extra `fem`.
# Holes may overlap each other and cut the outline; docs/geometry.md describes the keys.

domain:
  shape: composite
  outline:
    box: {min: [0, 0], max: [3, 1]}
    kind: reflecting
    parts:
      - {face: y+, kind: absorbing, qa: 2}
  holes:
    - {circle: {center: [0.7, 0.1], radius: 0.25}, kind: catalytic}
    - {ellipse: {center: [2.2, 0.05], semi_axes: [0.4, 0.2], angle: 15}, kind: catalytic, factor: 0.5}
    - {box: {min: [2.3, 0], max: [3, 0.4]}, kind: reflecting}

ratios: [0.9, 1.1]
starts: [uniform]
times: {max: 5, points: 21}
