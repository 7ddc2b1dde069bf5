import pytest

import edjax
from edjax import planning
from edjax.algorithms import ALGORITHMS
from edjax.algorithms.settings import describe

PROBLEM = edjax.load("ed3")


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize("budget", [1000, 6001])
def test_a_budget_is_filled_and_never_passed(name, budget):
    algorithm = planning.plan(PROBLEM, name, evaluations=budget)
    longer = algorithm.replace(iterations=algorithm.iterations + 1)
    assert algorithm.evaluations(PROBLEM) <= budget < longer.evaluations(PROBLEM)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_described_settings_build_the_same_algorithm_from_text(name):
    settings = describe(edjax.algorithm(name, handler="penalty", **{"handler.weight": 3}))
    assert (settings["handler"], settings["handler.weight"]) == ("penalty", 3.0)
    as_text = {setting: str(value) for setting, value in settings.items()}
    assert describe(edjax.algorithm(name, **as_text)) == settings


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("qpos", {}, "Unknown algorithm 'qpos'. Did you mean 'qpso'"),
        ("qpso", {"settings": {"alpha": 1}}, "Unknown qpso setting 'alpha'.*alpha_start"),
        ("qpso", {"settings": {"alpha_end": "nan"}}, "alpha_end is 'nan'; it must be a finite"),
        ("qpso", {"settings": {"handler": "none"}}, "Unknown handler 'none'"),
        ("sg-qpso", {"settings": {"jump": "x"}}, "Unknown jump 'x'"),
        ("de", {"particles": 3}, "particles of de is 3; it must be a whole number from 4"),
        ("de", {"iterations": -1}, "iterations is -1"),
        ("de", {"particles": 4.5}, "particles is 4.5"),
        ("de", {"evaluations": 79}, "needs 80 to start"),
        ("de", {"evaluations": 99, "iterations": 1}, "not both"),
    ],
)
def test_bad_settings_are_refused_by_name(name, options, message):
    with pytest.raises(edjax.InputError, match=message):
        planning.plan(PROBLEM, name, **options)


def test_a_built_in_name_cannot_be_taken():
    class Impostor(edjax.Algorithm):
        name = "qpso"

    with pytest.raises(edjax.InputError, match="built-in"):
        edjax.register(Impostor)
