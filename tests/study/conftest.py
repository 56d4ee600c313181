import pytest

from tests.builders import small_model, write_cohort

TABLE = """recording,subject,group,sex
m0.csv,a,WT,f
m1.csv,b,WT,m
m2.csv,B,,m
m3.csv,c,KO,f
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The working folder, with model.pt and study.csv: three animals, of which b has two runs."""
    monkeypatch.chdir(tmp_path)
    write_cohort(tmp_path)
    small_model().save("model.pt")
    (tmp_path / "study.csv").write_text(TABLE)
    return tmp_path / "study.csv"
