import copy
import re

import pytest

import ecgnets
from ecgnets.reports.comparison import comparison_page, comparison_text

from support import SMALL_SAMPLE


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    configs = ["ccanet1d-incart", "dlccanet-incart"]
    return ecgnets.compare(configs, tmp_path_factory.mktemp("out"), overrides=SMALL_SAMPLE)


@pytest.fixture
def results(computed):
    return copy.deepcopy(computed)


def test_the_page_draws_every_filter_bank_and_needs_no_other_file(results):
    page = comparison_page(results)
    targets = re.findall(r'(?:src|href)="([^"]{0,11})', page)
    assert targets.count("data:image/") == 4 + 2
    assert all(target.startswith(("data:", "#")) for target in targets)


def test_the_published_figure_stands_beside_ours(results):
    results["runs"][0]["published"] = {"source": "Some paper", "scores": {"accuracy": 0.1234}}
    assert "12.34" in comparison_text(results).splitlines()[1]
    assert re.search(r"Some paper</th><td>12\.34", comparison_page(results))


def test_names_stay_text(results):
    name = "<script>$\\x$</script>\x1b[2J"
    results["runs"][0] |= {"name": name, "database": name, "leads": [name, "V1"]}
    results["paired_tests"][0]["first"] = name
    page = comparison_page(results)
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "\x1b" not in comparison_text(results)


def test_a_renamed_simulated_database_is_still_called_simulated(results):
    results["runs"][0]["database"] = "mine"
    assert "mine (simulated)" in comparison_text(results)
    assert "mine (simulated)" in comparison_page(results)
