from pathlib import Path

import pytest

from jaxripple import InputError
from jaxripple.io.config import read_config

CLEAN = '# réglage\nmodel = "reduced"\nseed = 3\n\n[parameters]\ntau_m = 12.5\n'


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
        ),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "  \n\n")),
        CLEAN.upper().encode(),
        CLEAN.replace("tau_m", "tau-m").replace(" ", "\xa0").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(data, tmp_path):
    (tmp_path / "a.toml").write_bytes(data)
    assert read_config(tmp_path / "a.toml") == {"model": "reduced", "seed": 3, "parameters": {"tau_m": 12.5}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("seed = ", "not valid TOML"),
        ("[parameters]\nnoise = 0,04", "line 2"),
        ("trails = 3", "did you mean 'trials'"),
        ("coupling = 3", r"go under \[parameters\]"),
        ("parameters = 3", "give a table"),
        ('[parameters]\nnoise = "0.04"', "without quotes"),
        ("seed = true", "give a number"),
        ("[parameters]\nnoise = [1]", "give a number"),
        ("seed = 1\nSeed = 2", "given twice"),
        ('[fit]\nfree = "delay"', "give a list"),
        ("format_version = 4", "upgrade jaxripple"),
    ],
)
def test_a_malformed_file_names_itself_and_the_cause(text, cause, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=rf"a\.toml.*{cause}"):
        read_config(tmp_path / "a.toml")


def test_parameters_may_be_options_and_switches(tmp_path):
    (tmp_path / "a.toml").write_text('[parameters]\nhazard = " Chizhov-Graham"\nadaptation = false')
    assert read_config(tmp_path / "a.toml")["parameters"] == {"hazard": "chizhov-graham", "adaptation": False}


def test_the_shipped_recipes_are_valid():
    recipes = list((Path(__file__).parents[1] / "fitting").glob("*.toml"))
    assert recipes
    assert all("fit" in read_config(recipe) for recipe in recipes)
