import numpy as np
import pytest

import sweep


@pytest.mark.slow
def test_twenty_species_rest_at_their_linear_solve_and_need_their_files_only_once(tmp_path):
    chance = np.random.default_rng(1)
    links = np.eye(20) + chance.normal(0, 0.08, (20, 20)) * (chance.random((20, 20)) < 0.25)
    growth = links @ chance.uniform(0.5, 1.5, 20)
    files = {"A": tmp_path / "web.csv", "r": tmp_path / "growth.csv"}
    np.savetxt(files["A"], links, delimiter=",")
    np.savetxt(files["r"], growth)
    model = {"indices": {"i": 20}, "equations": {"x[i]": "x[i]*(r[i] - sum(j, A[i, j]*x[j]))"}, "parameters": files}
    job = sweep.Job(model, grid={"A[3, 7]": [0, 0.1]}, initial={"x": 0.1}, output={"compute": ["attractors"]})
    ds = sweep.run(job, tmp_path / "web.zarr")
    for cell, link in enumerate([0, 0.1]):
        links[2, 6] = link
        assert ds.attractor_mean.values[cell, 0] == pytest.approx(np.linalg.solve(links, growth), rel=1e-9)
    for path in files.values():
        path.unlink()
    again = sweep.run(tmp_path / "web.zarr", tmp_path / "again.zarr")
    assert np.array_equal(again.attractor_mean, ds.attractor_mean, equal_nan=True)


def test_age_classes_persist_where_lifetime_offspring_pass_one(solve):
    model = {
        "indices": {"a": 4},
        "equations": {"n[a]": "n[a - 1] - (1 + m)*n[a]", "n[1]": "f*n[4]/(1 + sum(k, n[k])) - (1 + m)*n[1]"},
        "parameters": {"f": 1, "m": 0.1},
    }
    threshold = 1.1**4
    found = solve(model, grid={"f": [0.98 * threshold, 1.5 * threshold]}, initial={"n": 1})
    assert found.regime == ["extinction", "stable_coexistence"]
    assert found.attractor_mean[1, 0].sum() == pytest.approx(0.5)
