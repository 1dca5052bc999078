"""Job and model files as people save and type them."""

import codecs
import random
import re
import warnings

import pytest

from sweep import InputError
from sweep.errors import InputWarning
from sweep.job.load import load_job

pytestmark = pytest.mark.filterwarnings("error")

MODEL = """\
# modèle proie-prédateur
[equations]
x = "a*x*(1 - x) - F*y"
y = "y*(F - d) + h*y"
[definitions]
F = "x/(1 + x)"
[parameters]
a = 2
d = 0.1
h = -0.5
"""
JOB = """\
model = "web.toml"  # récolte
[parameters]
a = 1.5
[grid]
h = { start = -2, stop = 0, num = 100 }
d = [0.1, 0.2, 0.4]
[initial]
x = { low = 0.01, high = 3 }
y = 1
[ensemble]
members = 4
probe = true
"""


@pytest.fixture
def load(tmp_path):
    def load(old="", new="", encode=str.encode, folder=tmp_path):
        assert old in JOB + MODEL
        folder.mkdir(exist_ok=True)
        (folder / "web.toml").write_bytes(encode(MODEL.replace(old, new)))
        (folder / "job.toml").write_bytes(encode(JOB.replace(old, new)))
        return load_job(folder / "job.toml")

    return load


def meaning(job):
    return job.table() | {"model": (job.model.system.fingerprint, job.model.parameters)}


@pytest.mark.parametrize(
    "encode",
    [
        pytest.param(lambda text: text.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(lambda text: text.encode("utf-16"), id="UTF-16"),
        pytest.param(lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"), id="UTF-16 big-endian"),
        pytest.param(lambda text: text.encode("utf-16-le"), id="UTF-16 unmarked"),
        pytest.param(lambda text: text.encode("utf-32"), id="UTF-32"),
        pytest.param(lambda text: text.replace("\n", "\r\n").encode(), id="Windows line ends"),
        pytest.param(lambda text: text.replace("\n", "\r\n").encode("utf-16"), id="PowerShell redirection"),
        pytest.param(lambda text: text.replace("\n", "\r").encode(), id="old Mac line ends"),
        pytest.param(lambda text: text.encode("cp1252"), id="Windows-1252 comment"),
        pytest.param(lambda text: f"# 捕食者の表\n{text}".encode("cp932", "replace"), id="Shift JIS comment"),
        pytest.param(lambda text: re.sub('"(.*)"', r"“\1”", text).encode(), id="curly quotes"),
    ],
)
def test_encodings_give_the_clean_job(load, encode):
    assert load(encode=encode) == load()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("num = 100", "num = 100.0"),
        ("num = 100", "num = 1e2"),
        ("num = 100", 'num = "100"'),
        ("a = 1.5", 'a = "1.5"'),
        ("a = 1.5", 'a = "3/2"'),
        ("h = -0.5", 'h = "−0.5"'),
        ("0.1", ".1"),
        ("[0.1, 0.2, 0.4]", "[4e-1,1e-1, 0.2]"),
        ("-", "−"),
        ("-", "–"),
        ("*", "×"),
        ("*", "·"),
        (" ", "\u00a0"),
        ("true", "True"),
        ("start = -2, stop = 0", "start = 0, stop = -2"),
        ("[0.1, 0.2, 0.4]", "[0.4, 0.2, 0.1]"),
        ('"web.toml"', r"'.\web.toml'"),
        ('"web.toml"', r'".\web.toml"'),
        ('"web.toml"', '"web.toml”'),
        ('"web.toml"', '“web.toml"'),
        ('"web.toml"', "'web.toml’"),
        ("start = -2, stop = 0", 'start = "-2”, stop = "0"'),
        ("num = 100 }", "num = 100, }"),
        ("-2, stop = 0, num = 100 }", "-2,  # the most\n  stop = 0,\n  num = 100,\n}"),
        ("[grid]", "[Grid]"),
        ("[equations]", "[EQUATIONS]"),
        ("model =", "Model ="),
        ("members", "Members"),
        ("start = -2, stop = 0, num", 'scale = "Linear", Start = -2, STOP = 0, Num'),
        ("low", "Low"),
        ("[0.1, 0.2, 0.4]", "{ Values = [0.1,0.2, 0.4] }"),
    ],
)
def test_spellings_give_the_clean_job(load, old, new):
    assert meaning(load(old, new)) == meaning(load())


def test_a_path_with_spaces_and_accents(load, tmp_path):
    assert load(folder=tmp_path / "mes modèles (copie)") == load()


@pytest.mark.parametrize("name", ["two.toml", "new.toml", "users.toml", "model.toml"])
def test_a_windows_path_in_double_quotes(tmp_path, name):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / name).write_text(MODEL, encoding="utf-8")
    for slash in "\\", "\\\\":
        (tmp_path / "job.toml").write_text(JOB.replace("web.toml", f"models{slash}{name}"), encoding="utf-8")
        assert load_job(tmp_path / "job.toml").model.name == name.removesuffix(".toml")


@pytest.mark.parametrize(
    ("written", "read"),
    [
        (r"one\nunder \u03b1 \"two\"", 'one\nunder α "two"'),
        (r"rate $\nu$ and \beta", r"rate $\nu$ and \beta"),
        ("the “best”, it’s said", "the “best”, it’s said"),
        ("[1,5, 2,25] {a,} dx/dt = x", "[1,5, 2,25] {a,} dx/dt = x"),
    ],
)
def test_prose_is_left_as_it_is(load, written, read):
    assert load("[equations]", f'description = "{written}"\n[equations]').model.description == read


def test_a_name_with_unseen_spaces(load):
    assert load("model =", 'name = "my\u00a0job\u200b "\nmodel =').name == "my job"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.1, 0.2, 0.4]", "[0,5, 10]", "line 6: '0,5' .*decimal comma"),
        ("[0.1, 0.2, 0.4]", "[1.5, 2,25, 3.75]", "line 6: '2,25' .*decimal comma"),
        ("[0.1, 0.2, 0.4]", "[1,5,2,25,3,75]", "line 6: '1,5' .*decimal comma"),
        ("members = 4", "members = 1.000", "line 11: .*decimal point"),
        ('"x/(1 + x)"', '"max(x, 0,5)"', "definitions.F: .*decimal comma"),
        ('"x/(1 + x)"', '"a|x|+1"', "definitions.F: .*abs"),
        *(
            ('"x/(1 + x)"', f'"{x}"\ne = "0.3"', "definitions.F: .*own e")
            for x in ("e^(-a*x)", "1 - e**-x", "pow(e, x)")
        ),
    ],
)
def test_what_may_be_misread_is_announced(load, old, new, message):
    with pytest.warns(InputWarning, match=message):
        load(old, new)


@pytest.mark.parametrize(("rate", "e"), [("e^(-x)", 2.71828), ("e^2*x - rate^x", 0.3), ("max(x,0)*if(x>0,1,2)", 1)])
def test_what_is_surely_meant_is_not_announced(rate, e):
    load_job({"model": {"equations": {"x": rate}, "parameters": {"e": e, "rate": 1}}, "initial": {"x": 1}})


@pytest.mark.parametrize("change", ["K=[1,5, 2,25]", "K={start=0,5, stop=8, num=3}", "K=1,5"])
def test_a_decimal_comma_on_the_command_line(change):
    with pytest.raises(InputError, match="decimal comma"):
        load_job({"model": "gause_holling2"}, [change])


@pytest.mark.parametrize(("old", "new"), [("[equations]", 'description = "捕食者の表"\n[equations]'), ("F", "捕食")])
def test_a_code_page_is_named_when_it_is_the_cause(load, old, new):
    with pytest.warns(InputWarning), pytest.raises(InputError, match=r"line \d is not UTF-8, and may be in Shift-JIS"):
        load(old, new, lambda text: text.encode("cp932", "replace"))


@pytest.mark.parametrize(
    ("start", "kind"), [(r"{\rtf1\ansi ", "RTF"), ("%PDF-1.7\n", "PDF"), ("\n<!DOCTYPE html>\n", "web page")]
)
def test_a_document_is_named_for_what_it_is(load, start, kind):
    with pytest.raises(InputError, match=kind):
        load(encode=lambda text: (start + text).encode())


def test_greek_keys_need_no_quotes(tmp_path):
    (tmp_path / "job.toml").write_text(
        'grid.α = [1, 2]\ninitial.x = 1\n[model]\nequations.x = "-α*x"\nparameters.α = 1', encoding="utf-8"
    )
    assert load_job(tmp_path / "job.toml").axes[0].name == "α"


def test_a_legacy_code_page_outside_a_comment_is_announced(load):
    with pytest.warns(InputWarning, match="not UTF-8"):
        job = load("[equations]", 'description = "café"\n[equations]', lambda text: text.encode("cp1252"))
    assert job.model.description == "café"


@pytest.mark.parametrize(
    ("old", "new", "file", "place", "remedy"),
    [
        ("a*x*", "2x*", "web", "equations.x, column 2", "write '2*x'"),
        ("a*x*(1 - x)", "a(1 - x)", "web", "equations.x, column 1", "write a*(...)"),
        ("F - d", "F - mu", "web", "equations.y, column 8: 'mu' is not defined", "[parameters]"),
        ("(F - d)", "(F - d", "web", "equations.y, column 3", "Add the missing ')'"),
        ("(F - d)", "F - d)", "web", "equations.y, column 8", "Remove it"),
        ("F - d", "F - D", "web", "equations.y, column 8", "Did you mean 'd'? Upper and lower case differ"),
        ('"x/(1 + x)"', '"G"\nG = "2*F"', "web", "definitions.F: the definition is circular", "Write one without"),
        ('"x/(1 + x)"', "'__import__(\"os\")'", "web", "definitions.F, column 12", "only numbers, names"),
        ("x/(1 + x)", "9**9**9", "web", "definitions.F, column 2", "Check the numbers"),
        ("[definitions]", "[definition]", "web", "unknown key 'definition'", "Did you mean 'definitions'"),
        ('"x/(1 + x)"', "x/(1 + x)", "web", "line 6, column 5", "expressions in quotes"),
        ("members", "memebrs", "job", "ensemble.memebrs", "Did you mean 'members'"),
        ("[grid]", "[gird]", "job", "unknown key 'gird'", "Did you mean 'grid'"),
        ("stop", "end", "job", "grid.h.end", "start, stop, num, scale"),
        ("a = 1.5", "A = 1.5", "job", "parameters.A", "Did you mean 'a'? Upper and lower case differ"),
        ("d = [", "K = [", "job", "grid.K: unknown parameter or species", "The choices are a, d, h, x, y"),
        ("num = 100", "num = 0", "job", "grid.h.num", "whole number from 1"),
        ("num = 100", "num = 2.5", "job", "grid.h.num", "whole number from 1"),
        ("stop = 0", 'stop = 1, scale = "log"', "job", "grid.h: a log axis", "Keep it to one side"),
        ("stop = 0", 'stop = 0, scale = "log"', "job", "grid.h: a log axis", "Keep it to one side"),
        ("a = 1.5", "a = nan", "job", "parameters.a is NaN", "Give a finite number"),
        ("a = 1.5", 'a = "NaN"', "job", "parameters.a is NaN", "Give a finite number"),
        ("0.2,", "NaN,", "job", "grid.d[1] is NaN", "Give a finite number"),
        ("y = 1", "y = -1", "job", "initial.y", "signed = true"),
        ("low = 0.01", "low = -1", "job", "initial.x", "signed = true"),
        ("num = 100", "num = 1e13", "job", "grid.h.num", "to 1,000,000"),
        ("a = 1.5", "a = 1,5", "job", "line 3", "decimals with a point"),
        ("start = -2", "start=-2,5", "job", "line 5", "decimal comma"),
        ("[0.1, 0.2, 0.4]", "[1,5, 2,25, 3,75]", "job", "line 6: '1,5'", "decimal comma"),
        ("[0.1, 0.2, 0.4]", "[\n0,5,\n1,\n1,5e1,\n]", "job", "line 6: '0,5'", "decimal comma"),
        ("[0.1, 0.2, 0.4]", "[0,05, 0,1]", "job", "line 6", "decimal comma"),
        ("[0.1, 0.2, 0.4]", "[0,5; 1,5]", "job", "line 6", "commas between the items"),
        *(("members = 4", f"members = 1{mark}000", "job", "line 11", "as in 1000") for mark in ", '\u202f"),
        ("a = 1.5", "a = 1×10⁻³", "job", "a = 1×10⁻³", "as in 1e-3"),
        ("[0.1, 0.2, 0.4]", "[100 200]", "job", "line 6", "commas between the items"),
        *(("[0.1, 0.2, 0.4]", x, "job", "line 6", "list as [1, 2, 5]") for x in ("c(1,2)", "1:10", "{start: 1}")),
        ("a = 1.5", "a = 1d-3", "job", "line 3", "as in 1e-3"),
        ("a = 1.5", "α = .5 2", "job", "line 3, column 8", "\n    α = .5 2"),
        ("a = 1.5", "a = 5 %", "job", "line 3", "as a share"),
        *(("a = 1.5", f"a = 1.5{x}", "job", "line 3", "begins with #") for x in (" % rate", " // rate", ";")),
        ("a = 1.5", "% rates", "job", "line 3", "begins with #"),
        ("num = 100 }", "num = 100", "job", "line 6", "Close the brackets"),
        *(
            ("F*y", rf"\{command}*y", "web", "equations.x, column 15", "not LaTeX")
            for command in ("nu", "tau", "rho", "beta", "theta_1", "times", "frac{x}{y}", "alpha", "upsilon")
        ),
        ("[grid]", "[grid]\n[Grid]", "job", "unknown key 'Grid'", "Upper and lower case differ"),
        ("a = 1.5", "a = 1.5\na = 2", "job", "line 4", "given twice"),
        ('model = "', '```toml\nmodel = "', "job", "line 1", "Remove the ```"),
        ("web.toml", "wbe.toml", "wbe", "no such file", "Did you mean 'web.toml'"),
    ],
)
def test_refusals_name_the_file_the_place_and_the_remedy(load, old, new, file, place, remedy):
    with pytest.raises(InputError) as refusal:
        load(old, new)
    for part in f"{file}.toml: ", place, remedy:
        assert part in str(refusal.value)


def test_files_of_the_wrong_kind(load, tmp_path):
    load()
    (tmp_path / "map.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))
    for name, message in ("web.toml", "sweep new"), ("map.png", "not a text file"), (".", "it is a folder"):
        with pytest.raises(InputError, match=message):
            load_job(tmp_path / name)


@pytest.mark.parametrize("model", ["harvested_holling2", "delayed_leslie_gower"])
@pytest.mark.parametrize("tables", [{"parameters": {"h1": 0.1}}, {"grid": {"h2": [-1, 0, 1]}}])
def test_stocking_runs_with_a_warning(model, tables):
    with pytest.warns(InputWarning, match="stocking, not harvest") as caught:
        load_job({"model": model, **tables})
    assert len(caught) == 1


@pytest.mark.slow
def test_any_file_gives_a_job_or_a_refusal(load):
    warnings.simplefilter("ignore", InputWarning)
    pieces = [word.encode() for word in re.findall(r"\w+|\W", JOB + MODEL)]
    pieces += [b"\xff", b"\0", b"\x1b", b'"""', b"'''", b"\\", b"inf", b"1e999", b"1979-05-27", b"[[a]]", "“".encode()]
    rng, accepted = random.Random(0), 0

    def damaged(text):
        words = [word.encode() for word in re.findall(r"\w+|\W", text)]
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(words))
            words[at : at + rng.randrange(3)] = [rng.choice(pieces)]
        return b"".join(words)

    for _ in range(1500):
        try:
            job = load(encode=damaged)
            assert load_job(job.table()) == job
            accepted += 1
        except InputError as error:
            assert "job.toml: " in str(error)
            assert str(error).replace("\n", "").isprintable()
    assert 100 < accepted < 1400


@pytest.mark.parametrize(
    ("equation", "parameter", "remedy"),
    [
        ('x = "-x[t-1]"', "h = 1", "Write x(t - tau)"),
        ('dx/dt = "-x"', "h = 1", 'write x = "..." for dx/dt'),
        ('x\' = "-x"', "h = 1", 'write x = "..." for dx/dt'),
        ("x = -h*(x - 1)", "h = 1", 'x = "-h*(x - 1)"'),
        ('x = "-x"', "h = 1/2  # a half", 'h = "1/2"'),
        ('x = "-x"', 'a = 2\nh = "1/a"', "under the model's [definitions]"),
    ],
)
def test_habits_from_other_languages_are_told_the_form(tmp_path, equation, parameter, remedy):
    (tmp_path / "model.toml").write_text(f"[equations]\n{equation}\n[parameters]\n{parameter}\n")
    with pytest.raises(InputError) as refusal:
        load_job({"model": str(tmp_path / "model.toml")})
    assert remedy in str(refusal.value)
