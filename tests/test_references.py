import pytest
import references

import surfbranch


@pytest.mark.parametrize("name", [*references.RADIAL_CASES, *references.COMPOSITE_CASES])
def test_reference_case_holds(name):
    if name in references.COMPOSITE_CASES:
        pytest.importorskip("ngsolve")
    rows = references.expected(name)
    assert len(rows) > 40
    references.assert_hold(rows, references.from_model(surfbranch.load(references.FOLDER / f"{name}.yaml"), rows))
