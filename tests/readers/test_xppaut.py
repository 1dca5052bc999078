import random
import re
import warnings

import pytest

import sweep
from sweep import InputError, Model
from sweep.errors import InputWarning
from sweep.job.load import load_job
from sweep.model.expression import evaluate, parameter, state
from sweep.readers.load import load_model

pytestmark = pytest.mark.filterwarnings("error")

UNTIDY = """\
# A predator and its prey
% another comment
" {r=2} and a third
dPrey/dT = R*prey*(1-PREY/k) \\
   - F(prey)*P   # names are used before they are defined
p' = gain*p - d*p;
f(U)=m*u/(s+u)
gain = E*f(Prey)
!K=2*half
p r=1.5, half = 4;m=1 s=.5
n e=5e-1
PARAMS d=0.1,spare
i prey=2
p(0)=1
aux gain=gain
aux P.E=prey+p
set rich {half=10, \\
  meth=discrete}
set poor {half=1,
  d=3}
b p-p'
only prey
@ total=100 dt=.01,,xp = , meth=cvode
@bound
d
anything at all [
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "web.ode").write_text(text, encoding="utf-8")
        return load_model(tmp_path / "web.ode")

    return load


def test_an_untidy_file_is_the_clean_model(load):
    clean = Model(
        {"Prey": "r*Prey*(1 - Prey/(2*half)) - F*p", "p": "e*F*p - d*p"},
        {"r": 1.5, "half": 4, "m": 1, "s": 0.5, "e": 0.5, "d": 0.1, "spare": 0},
        definitions={"F": "m*Prey/(s + Prey)"},
        observables={"gain": "e*F", "P_E": "Prey + p"},
        initial={"Prey": 2, "p": 1},
    )
    model = load(UNTIDY)
    assert model.system.fingerprint == clean.system.fingerprint
    for field in "species", "parameters", "observables", "initial":
        assert getattr(model, field) == getattr(clean, field)
    assert Model(**model.table()) == model


@pytest.mark.parametrize("name", "pindab")
@pytest.mark.parametrize("space", ["", " "])
def test_a_keyword_letter_is_also_a_name(load, name, space):
    model = load(f"{name}{space}'{space}={space}-{name}\n{name}{space}(0){space}={space}3\ny'=0")
    assert model.initial == {name: 3, "y": 0}
    assert load(f"{name}{space}={space}2\nx'={name}").system.rates[0].value == 2


# The values are those that XPPAUT 6.11 gives, with a = 3.
@pytest.mark.parametrize(
    ("formula", "expected", "surprising"),
    [
        ("log(exp(a))+LN(1)+log10(100)", 5, False),
        ("heav(0)+sign(0)", 1, False),
        ("flr(-1.5)+mod(-1,a)", 0, False),
        ("if(-1)then(2)else(3)*2", 4, False),
        ("IF(a<2|a>2&a<4)THEN(1)ELSE(0)", 1, False),
        ("-a^2", -9, False),
        ("2*(-a)**2", 18, False),
        ("a-(a-1)-12/(a*2)", -1, False),
        ("atan2(1,-1)/PI", 0.75, False),
        ("2^a^2", 64, True),
        ("2*a>4", 0, True),
        ("1+2<2", 1, True),
        ("-a<0", 0, True),
        ("1+1&1", 2, True),
        ("not(0)+1", 2, True),
    ],
)
def test_formulas_mean_what_they_do_in_xppaut(load, formula, expected, surprising):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = load(f"par a=3\nx'={formula}")
    assert evaluate(model.system.rates, {parameter(0): 3.0}) == [pytest.approx(expected)]
    assert ["line 2: XPPAUT groups" in str(warning.message) for warning in caught] == [True] * surprising


def test_delays(load):
    model = load("par r=1.6,tau=1\nx'=r*x*(1-DELAY(X,tau))\nx(0)=.5\n@ delay=10")
    assert model.system.rates == Model({"x": "r*x*(1 - x(t - tau))"}, {"r": 1, "tau": 1}).system.rates
    assert model.system.signed == (False,)


def test_a_state_is_a_density_only_if_it_stays_one(load):
    model = load("x'=x*(1-x)\nlogy'=.5-exp(logy)\nz'=-z\ninit x=1,logy=1,z=-1")
    assert model.system.signed == (False, True, True)


def test_a_switch_at_infinity_never_happens(load):
    model = load("p when=inf\nx'=heav(x-when)")
    assert evaluate(model.system.rates, {state(0): 1e99, parameter(0): model.parameters["when"]}) == [0]


def test_a_job_finds_the_file_beside_itself(tmp_path, load):
    load(UNTIDY)
    (tmp_path / "job.toml").write_text('model = "web.ode"\ngrid.half = [1, 2]')
    job = load_job(tmp_path / "job.toml")
    assert job.starts.tolist() == [[2, 1]]
    assert job.model.name == "web"
    with pytest.raises(InputError, match="defines K by a formula"):
        load_job(tmp_path / "job.toml", ["grid.K=[1,2]"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y(t+1)=2*y", r"y\(t\+1\).* map"),
        ("@ total=5, METH=Discrete", "meth=discrete"),
        ("@ method=d", "meth=discrete"),
        ("global 0 x-1 {x=0}", "sign 0"),
        ("global 1 x-1", "global needs a sign"),
        ("global 1 x-1 {arret=1}", "only set a state"),
        ("global 1 x-1 {x=k}", "'k' is not defined"),
        ("markov z 2", "markov"),
        ("u(t)=1+int{exp(-t)#u}", "volterra"),
        ("0=x-1", "algebraic"),
        ("#include other.ode", "#include"),
        ("y'=ran(1)", "ran is random"),
        ("y'=erf(x)", "'erf' is not a known function"),
        ("y'=2x", r"write '2\*x'"),
        ("y'=k*x", "'k' is not defined.*par a=1"),
        ("f(u)=k*u", "'k' is not defined"),
        ("a=2*a", "circular"),
        ("par X=1", "already declared on line 2"),
        ("par T=1", "T is time"),
        ("par a=0,5", "decimal comma"),
        ("init x=-1,25, y=2", "decimal comma"),
        ("par k=1,000", "as in 1000"),
        ("par a=1d-3", "as in 1e-3"),
        ("par a=1 (per day)", "# before a comment"),
        ("par a=1 per day b=2 per day", "# before a comment"),
        ("init x=1 prey", "# before a comment"),
        ("y'=x % predator", "comment begins with #"),
        ("@ meth=difference", "first letter"),
        ("@ METHOD=DoPri", "first letter"),
        ("D is dispersal\npar a=1", "for done, and never reads line 4"),
        ("do not change these\n\ny'=1", "for done, and never reads line 5"),
        ("d y/dx=1", "for done"),
        ("!a=f\nf=2*x", "derived parameter is constant"),
        ("!a=f(1)\nf(u)=u*x", "derived parameter is constant"),
        ("init z=1", "z has a start but no equation"),
        ("x(0)=1-t", "start of x varies"),
        ("set open {a=1", "never closed"),
        ("just some words", "not a statement"),
    ],
)
def test_refusals_give_the_line(load, line, message):
    with pytest.raises(InputError, match=rf"web\.ode: line 3\b.*{message}"):
        load(f"# first\nx'=-x\n{line}\ndone")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("par a=1/2", "a is 0.5 here"),
        ("x(0)=a\npar a=2", "x is 2 here"),
        ("aux lagged=delay(x,1)", "'lagged' is left out: it uses a delayed"),
        ("aux days=t/24", "'days' is left out: it depends on t"),
        ("aux noise=ran(1)", "'noise' is left out: ran is random"),
        ("@ t0=5\ny'=sin(t)", "t0 is ignored"),
        ("@ fold=x", "fold is ignored"),
        ("par r=2 growth rate", "'growth rate' is read as a parameter of 0"),
        ("par r=2, growth rate, k=1", "'growth rate' is read as a parameter of 0"),
        ("prey grows", "'grows' is read as a parameter of 0"),
        ("init x=1 # y=2\ny'=0", "XPPAUT reads the starts in it"),
        ("done with the prey\ny'=0", "never reads line 3"),
        ("# D:\\models\\\ninit x=1", "line 3, 'init x=1', part of it. It is lost"),
        ("% D:\\models\\\ninit x=1", "line 3, 'init x=1', part of it. It is lost"),
        ("# the rate \\alpha\ninit x=1", "line 3, 'init x=1', part of it. Here it is read"),
    ],
)
def test_differences_from_xppaut_are_announced(load, lines, message):
    with pytest.warns(InputWarning, match=rf"web\.ode: line 2: .*{message}"):
        assert load(f"x'=-x\n{lines}").observables == ()


@pytest.mark.parametrize("left", ["d y/dt", "dy /dt", "D y / d t"])
def test_spaces_in_a_derivative_do_not_end_the_file(load, left):
    with pytest.warns(InputWarning, match="line 2: .*XPPAUT stops here"):
        assert load(f"x'=-x\n{left} = x-y\ninit y=2").initial == {"x": 0, "y": 2}


@pytest.mark.parametrize("end", ["d\ny'=1", "done\ny'=1", "Done with it\n# a=1", "d is the end\nthanks"])
def test_a_plain_end_needs_no_word(load, end):
    assert load(f"x'=-x\n{end}").species == ("x",)


@pytest.mark.parametrize(("comment", "encoding"), [("捕食者の表", "cp932"), ("成功", "big5"), ("パラソ", "cp932")])
def test_half_of_a_character_is_no_backslash(tmp_path, comment, encoding):
    assert comment.encode(encoding).endswith(b"\\")
    (tmp_path / "web.ode").write_text(f"x'=-x\n# {comment}\ninit x=2", encoding=encoding)
    assert load_model(tmp_path / "web.ode").initial == {"x": 2}


def test_a_derived_parameter_keeps_its_value_at_the_start(tmp_path):
    (tmp_path / "web.ode").write_text("!x0=X+t\n!top=2*x0\ninit x=0.5\nx'=top-x*x")
    job = {"model": str(tmp_path / "web.ode"), "output": {"compute": ["trajectories"], "times": [0, 30]}}
    assert load_job(job).starts.tolist() == [[0.5]]
    sweep.run(job | {"grid": {"x_at_start": [0.5, 2]}}, tmp_path / "out.zarr")
    assert sweep.open(tmp_path / "out.zarr").trajectory.values.ravel() == pytest.approx([0.5, 1, 2, 2])
    for table in {"initial": {"x": 2}}, {"grid": {"x": [1, 2]}}:
        with pytest.raises(InputError, match="parameter x_at_start"):
            load_job(job | table)


@pytest.mark.parametrize("name", ["m.ode.txt", "m.xpp", "m.txt", "m.toml", "m"])
def test_the_text_tells_that_a_file_is_xppauts(tmp_path, load, name):
    (tmp_path / name).write_text(UNTIDY)
    model = load_model(tmp_path / name)
    assert (model.name, model.system.fingerprint) == ("m", load(UNTIDY).system.fingerprint)
    with pytest.raises(InputError, match="where a job was expected"):
        load_job(tmp_path / name)


def test_a_files_ending_can_make_it_a_map(tmp_path):
    (tmp_path / "logistic.dif").write_text("x'=3*x*(1-x)")
    with pytest.raises(InputError, match="makes this a map"):
        load_model(tmp_path / "logistic.dif")


@pytest.mark.slow
def test_any_file_gives_a_model_or_a_refusal(load):
    warnings.simplefilter("ignore", InputWarning)
    words = re.findall(r"\w+|\W", UNTIDY)
    pieces = [*words, "İ", "ß", "\x1b", "delay(", "not", "<", "&", "^", "=", "9e999", "t", "inf", "²"]
    rng, accepted = random.Random(0), 0
    for _ in range(1500):
        text = list(words)
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(text))
            text[at : at + rng.randrange(3)] = [rng.choice(pieces)]
        try:
            model = load("".join(text))
            assert Model(**model.table()) == model
            accepted += 1
        except InputError as error:
            assert re.search(r"web\.ode: (line \d+|there is no differential)", str(error))
            assert str(error).replace("\n", "").isprintable()
    assert 100 < accepted < 1400


def _rates(model, states):
    given = {parameter(j): x for j, x in enumerate(model.parameters.values())}
    return evaluate(model.system.rates, given | {state(i): x for i, x in enumerate(states)})


def test_arrays_blocks_sums_and_shifts(tmp_path):
    (tmp_path / "chain.ode").write_text(
        "par k[1..3]=2\n"
        "u0'=sum(1,3)of(i'*shift(u0,i'))\n"
        "u[1..3]'=k[j]*(u[j-1]-u[j])+[j-2]\n"
        "%[1..2]\nv[j]'=w[j]\nw[j]'=-u[j+1]\n%\n"
        "u[0..3](0)=[j]/2\n"
        "global 1 u[1..2]-3 {u[j]=0}\n"
    )
    model = load_model(tmp_path / "chain.ode")
    assert model.species == ("u0", "u1", "u2", "u3", "v1", "w1", "v2", "w2")
    assert _rates(model, [1, 2, 4, 8, 0, 5, 0, 6]) == [34, -3, -4, -7, 5, -4, 6, -8]
    assert model.initial["u3"] == 1.5
    assert [event["set"] for event in model.table()["events"].values()] == [{"u1": "0"}, {"u2": "0"}]


def test_tables_are_linear_between_their_points_and_beyond(tmp_path):
    (tmp_path / "squares.tab").write_text("3\n0\n4\n0\n4\n16\n")
    (tmp_path / "tables.ode").write_text("par a=1\ntable f % 3 0 4 a*t^2\ntabular G squares.tab\nx'=f(x)\ny'=g(x)\n")
    model = load_model(tmp_path / "tables.ode")
    for x, value in (-1, -2), (1, 2), (2, 4), (3, 10), (5, 22):
        assert _rates(model, [x, 0]) == pytest.approx([value, value])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x[0..2]'=x[j-1]", "line 1: .*negative at j = 0"),
        ("x'=2*[x+1]", "line 1: .*in no array"),
        ("%[1..2]\nx[j]'=1", "line 1: this block is never closed"),
        ("x[1..999999]'=1", "limit"),
        ("par n=2\nx'=sum(0,n)of(i')", "line 2: .*write a number"),
        ("x'=shift(x,1)", "line 1: .*leads past"),
        ("table f missing.tab\nx'=f(x)", "line 1: .*no such file"),
    ],
)
def test_mistakes_in_arrays_and_tables(tmp_path, text, message):
    (tmp_path / "model.ode").write_text(text)
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "model.ode")
