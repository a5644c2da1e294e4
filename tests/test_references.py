import pytest
import references

import surfbranch

FLOWING = [pytest.param(name, marks=pytest.mark.slow) for name in references.FLOWING_CASES]


@pytest.mark.parametrize("name", [*references.RADIAL_CASES, *references.COMPOSITE_CASES, *FLOWING])
def test_reference_case_holds(name):
    if name not in references.RADIAL_CASES:
        pytest.importorskip("ngsolve")
    rows = references.expected(name)
    assert len(rows) > 40
    references.assert_hold(rows, references.from_model(surfbranch.load(references.FOLDER / f"{name}.yaml"), rows))
