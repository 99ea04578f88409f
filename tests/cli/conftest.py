import pandas as pd
import pytest


@pytest.fixture
def table(rng, tmp_path):
    frame = pd.DataFrame(
        {"m": rng.beta(2, 3, 1500), "y": rng.normal(size=1500), "w": rng.uniform(0.5, 2, 1500)}
    )
    frame.to_csv(tmp_path / "a.csv", index=False)
    return frame
