"""What a text means, and what is wrong with it."""

import numpy as np
import pytest

import statsmodels_coarsened as smc

from ..fixtures.helpers import close
from . import samples

DATA = samples.factors(300)
F = "f =~ y1 + y2 + y3\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (3, "must be text"),
        ("# nothing", "is empty"),
        (F + "g y4 + y5", "Line 2, 'g y4 \\+ y5': It has no operator"),
        ("f =~ y1 + + y2", "A name is missing"),
        ("f =~ y1 y2 + y3", "'y1 y2' is not a name"),
        ("f =~ y1 + y2 g =~ y3", "more than one operator"),
        ("f =~ y1 + y2 + yy3", "Line 1.*'yy3' is neither a column.*Did you mean 'y3'"),
        ("f =~ y1 + y2 + y2", "'f =~ y2' is in the model already"),
        (F + "y2 ~ f", "in the model already"),
        (F + "y1 ~~ y2\ny2 ~~ y1", "Line 3.*in the model already"),
        (F + "f ~ f", "cannot stand on both sides"),
        (F + "f ~ x:d", "Interactions and functions"),
        (F + "f ~ log(x)", "Interactions and functions"),
        (F + "f ~ c(1*x", "brackets do not match"),
        (F + "f ~ 1.2.3*x", "is not a number, NA or a label"),
        (F + "f ~ 0.5?x", "Starting values with"),
        (F + "2*f ~ x", "belong on the right side"),
        (F + "f ~ c(a, b)*x", "2 entries, but the model has no by="),
        (F + "f ~ equal('f=~y2')*x", r"modifier equal\(...\) is not supported"),
        ("efa('e')*f =~ y1 + y2 + y3", "Use smc.efa"),
        (F + "a == b", "Constraints with == are not supported"),
        (F + "a > 0", "Inequality constraints"),
        (F + "c <~ x + d", "Composites"),
        ("level: 1\n" + F, "Blocks such as"),
        (F + "y1 | t4", "only 3 thresholds"),
        (F + "y1 | first", "called t1, t2"),
        (F + "f | t1", "'f' is not ordinal"),
        (F + "y1 ~~ 0.5*y1", "pass parameterization='theta'"),
        (F + "y1 ~*~ 0*y1", "must be positive"),
        (F + "g =~ h + y4\nh =~ g + y5", "in a cycle"),
        ("f =~ a*y1 + 2*y2 + a*y2 + y3", "fixed at different values"),
        (F + "f ~ b*x\nk := b * bb", "Line 3.*'bb' is not a label"),
        (F + "f ~ b*x\nb := 2", "'b' is taken"),
        (F + "f ~ b*x\nk := b b", "cannot be read"),
        (F + "f ~ b*x\nk := __import__('os')", "cannot be computed"),
        ("y1 ~ x", "at least two outcomes"),
    ],
)
def test_bad_text(text, message):
    with pytest.raises(smc.SpecificationError, match=message):
        smc.sem(text, DATA)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ordered": True}, "ordinal unless continuous="),
        ({"group": "d"}, "Pass by="),
        ({"stdlv": True}, "Did you mean 'std_lv'"),
        ({"parameterization": "gamma"}, "not a valid choice"),
        ({"continuous": "y4"}, "not in the model"),
        ({"equal": "loadings"}, "Name their column in by="),
        ({"by": "y1"}, "cannot be in the model too"),
        ({"by": "d", "equal": "loading"}, "Choose from 'loadings'"),
        ({"by": "d", "partial": "y1"}, "Pass both"),
        ({"by": "d", "equal": "loadings", "partial": "f=~y9"}, "no item or parameter"),
        ({"by": "d", "equal": ["thresholds", "residuals"]}, "need parameterization='theta'"),
        ({"by": "d", "equal": ["loadings", "intercepts"]}, "Add 'thresholds'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(smc.SpecificationError, match=message):
        smc.sem(F, DATA, **options)


def test_spellings_of_one_model():
    plain = smc.sem("f =~ y1 + y2 + y3 + y4\nf ~ x", DATA).fit()
    text = """
        # a comment
        f = ~ 1*y1 + y2 +   ! another
              start(0.5)*`item #3`
              + lambda.4*y4 ; f ~ NA*x + b*x
        square := -lambda.4^2 + sqrt(abs(b)) / 1e1
        again := square * 2
    """
    other = smc.sem(text, DATA.rename(columns={"y3": "item #3"})).fit()
    close(other.params[:-2], plain.params, 1e-5)  # the fits stop within 1e-5 standard errors
    loading, slope = plain.params[["f=~y4", "f~x"]]
    close(other.params["again"], 2 * (np.sqrt(slope) / 10 - loading**2), 1e-5)
    assert "f=~item #3" in other.params


def test_a_label_on_the_first_loading_fixes_its_twin():
    frame = smc.sem("f =~ a*y1 + a*y2 + y3", DATA).fit().summary_frame()
    assert frame.loc["f=~y2", ["status", "coef"]].tolist() == ["fixed", 1.0]


def test_a_categorical_covariate_is_its_dummies():
    data = DATA.assign(region=np.array(list("abc"))[DATA["stratum"] % 3])
    data = data.assign(b=1 * (data["region"] == "b"), c=1 * (data["region"] == "c"))
    coded, by_hand = (smc.sem(F + f"f ~ {right}", data).fit() for right in ("region", "b + c"))
    close(coded.params, by_hand.params, 1e-8)
    assert "f~region[T.c]" in coded.params
    with pytest.raises(smc.SpecificationError, match="2 dummies, which one label would tie"):
        smc.sem(F + "f ~ a*region", data)


def test_a_regressor_with_a_covariance_is_latent_and_noted():
    results = smc.sem(F + "f ~ y5 + y6\ny5 ~~ y6", DATA).fit()
    assert "y5.cut1" in results.params and "'y5', 'y6' has a variance" in results.notes[0]


def test_other_models_name_this_one():
    with pytest.raises(smc.SpecificationError, match=r"the latent value that acts.*smc\.sem"):
        smc.suop(["y1 ~ x", "y2 ~ y1"], DATA)
    with pytest.raises(smc.SpecificationError, match=r"For feedback.*smc\.sem"):
        smc.mvoprobit(["y1 ~ y2 + x", "y2 ~ y1 + d"], DATA)
