"""One meaning for a unit and a wave: in the fit, in the panel functions and in new data."""

import pickle

import numpy as np
import pandas as pd
import pytest

import statsmodels_coarsened as smc

PANEL = {"groups": "id", "time": "t"}
pytestmark = pytest.mark.filterwarnings("ignore:.* rows were dropped for missing values")


def close(actual, desired):
    """The same numbers, perhaps summed in another order, and missing in the same places."""
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(desired, float), 0, 1e-10)


def dynamic(n=150, waves=5, seed=1):
    rng = np.random.default_rng(seed)
    a, rows = 0.7 * rng.normal(size=n), []
    y = np.digitize(a + rng.normal(size=n), [-0.5, 0.8])
    for t in range(waves):
        x = rng.normal(size=n)
        y = np.digitize(0.5 * (y - 1) + 0.5 * x + a + rng.normal(size=n), [-0.5, 0.8])
        rows.append(pd.DataFrame({"id": np.arange(n), "t": t, "x": x, "y": y}))
    data = pd.concat(rows, ignore_index=True)
    return data.assign(before=data.groupby("id")["x"].shift())


DATA = dynamic()
SHUFFLED = DATA.sample(frac=1, random_state=0)


def named(labels, data=SHUFFLED):
    data = data[data["t"] < len(labels)]
    return data.assign(t=np.array(labels)[data["t"]])


def lag_of(data, **options):
    return smc.fmop("y ~ lag(x)", data, corr="independent", **PANEL, **options).exog[:, 0]


@pytest.mark.parametrize(
    "labels",
    [
        "Fall 2019|Spring 2020|Fall 2020|Spring 2021|Fall 2021",
        "Jan|Feb|Mar|Apr|May",
        "15/11/2019|15/02/2020|15/05/2020|15/08/2020",
        "11/15/2019|2/15/2020|5/15/2020",
        "01/11/2019|01/02/2020|01/05/2020",
        "15.11.19|15.02.20|15.05.20",
        "15nov2019|15feb2020|15may2020",
        "Nov 15, 2019|Feb 1st, 2020|Monday, 4 May 2020",
        "Nov 2019|February 2020|June 2020",
        "11/2019|2/2020|5/2020",
        "2019/11/15 9:30 AM|2019/11/15 1:00 PM|2019/11/15 17:00",
        "baseline|3 months|6 months|9 months|12 months",
        "Baseline|Week 2|Month 1|1.5 years|Final",
        "pre|post|follow-up",
        "Q4 2019|Q1 2020|Q2 2020",
        "4Q19|1Q20|2Q20",
        "2019m11|2019m12|2020m1",
        "wave 1|Wave 2|wave 10",
        "t-2|t-1|t0|t+1",
        "first|second|third|fourth",
        "Wave I|Wave IV|Wave V|Wave IX",
        "2009/10|2010/11|2011/12",
        "A|B|C",
    ],
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_text_waves_are_read_in_their_true_order(labels, kind):
    data = named(labels.split("|"))
    close(lag_of(data.astype({"t": kind})), data["before"])


@pytest.mark.parametrize(
    "labels",
    [
        ["red", "green", "blue"],
        ["Sep", "Jan", "May"],
        ["05/01/2020", "04/02/2020", "03/03/2020"],
        ["Spring 2020", "Summer 2020", "Winter 2020"],
    ],
)
def test_an_order_in_doubt_is_warned_of_by_what_uses_it(labels):
    data = named(labels)
    with pytest.warns(smc.DataWarning, match=r"order of the waves.*lag\(x\) takes it to be '"):
        lag_of(data)
    fit = smc.fmop("y ~ x", data, **PANEL).fit()
    with pytest.warns(smc.DataWarning, match="order of the waves"):
        fit.check()
    close(lag_of(data.assign(t=pd.Categorical(data["t"], labels, ordered=True))), data["before"])


def test_rows_in_order_settle_a_small_doubt():
    data = named(["Nov", "Dec", "Jan", "Feb"], DATA)
    close(lag_of(data), data["before"])


def test_an_autoregression_reads_dates_in_text():
    def fit(data):
        return smc.fmop("y ~ x", data, corr="ar1", **PANEL).fit().corr_params

    data = named(["15/11/2019", "15/02/2020", "15/11/2020"])
    close(fit(data), fit(data.assign(t=pd.to_datetime(data["t"], format="%d/%m/%Y"))))
    with pytest.warns(smc.DataWarning, match="Day and month.*'01/11/2019' as 2019-"):
        fit(named(["01/11/2019", "01/02/2020", "01/05/2020"]))


@pytest.mark.parametrize("times", [[0, 1, 3, 6, 12], [43831, 43862, 43891, 43922, 43952]])
def test_uneven_times_are_named_as_the_cause_of_missing_lags(times):
    data, formula = named(times), "y ~ lag(y) + (1 | id)"
    with pytest.raises(
        smc.DataError, match=r"lag\(y\) is missing.*rank\(method='dense'\)"
    ) as error:
        smc.mvoprobit(formula, data, **PANEL)
    assert "Remove" not in str(error.value)
    close(lag_of(data.assign(t=data["t"].rank(method="dense"))), data["before"])


def test_each_units_own_dates_are_named_as_the_cause():
    days = pd.to_timedelta(365 * SHUFFLED["t"] + SHUFFLED["id"] * (SHUFFLED["id"] > 20), "D")
    data = SHUFFLED.assign(t=pd.Timestamp("2020") + days)
    with pytest.raises(smc.DataError, match=r"lag\(x\) is missing.*groupby\(\['id'\]\)"):
        lag_of(data)
    close(lag_of(data.assign(t=data.groupby(["id"])["t"].rank())), data["before"])


def test_a_wave_that_nobody_has_is_named():
    with pytest.warns(smc.DataWarning, match=r"lag\(x\) is missing in 150 of the 600 rows"):
        lag_of(named([2001, 2002, 2003, 2005, 2006]))


@pytest.mark.parametrize(
    "terms, options",
    [
        ("(1 | school/cls)", {}),
        ("(1 | school/cls)", {"groups": "cls"}),
        ("(1 | school) + (1 | id)", {}),
        ("(1 | id) + (1 | school)", {}),
    ],
)
def test_unit_mean_is_that_of_the_innermost_group(terms, options):
    data = DATA.assign(school=DATA["id"] // 5, cls=DATA["id"] % 5)
    model = smc.mvoprobit(f"y ~ unit_mean(x) + {terms}", data, **options)
    close(model.exog[:, 0], means := data.groupby("id")["x"].transform("mean"))
    found = model.predict([1.0, -1.0, 1.0, 0.5, 0.5], data.assign(x=2 * data["x"]), "linpred")
    close(np.ravel(found), 2 * means)


def test_the_first_answer_is_no_regressor_of_itself():
    data = DATA.assign(first=DATA.groupby("id")["y"].transform("first"))
    fit = smc.fmop("y ~ x + initial(y)", data, corr="exchangeable", **PANEL).fit()
    by_hand = smc.fmop("y ~ x + first", data[data["t"] > 0], corr="exchangeable", **PANEL).fit()
    close(fit.params, by_hand.params)
    assert "would be its own regressor" in " ".join(fit.summary().as_text().split())
    close(fit.predict(data), fit.predict())
    with pytest.warns(smc.DataWarning, match="is the answer itself"):
        smc.fmop("y ~ x + initial(y):I(1 * (t > 0))", data, **PANEL)


@pytest.mark.parametrize(
    "term, kept", [("lag(x)", DATA["t"] % 2 == 1), ("initial(x)", DATA["t"] > 0)]
)
def test_a_subset_that_changes_a_panel_function(term, kept):
    with pytest.warns(smc.DataWarning, match="subset changes"):
        smc.fmop(f"y ~ {term}", DATA, subset=kept, **PANEL)
    smc.fmop(f"y ~ {term}", DATA[kept], **PANEL)
    smc.fmop(f"y ~ {term}", DATA, subset=DATA["id"] > 20, **PANEL)


def test_a_subset_that_leaves_too_little_after_the_first_answer():
    with pytest.raises(smc.SpecificationError, match=r"single row. subset changes initial\(y\)"):
        smc.mvoprobit("y ~ initial(y) + (1 | id)", DATA, subset=DATA["t"] > 2, **PANEL)


def test_the_fits_own_frame_is_new_data():
    fit = smc.fmop("y ~ x + lag(x)", DATA, wave_cuts=True, **PANEL).fit()
    close(fit.predict(DATA), fit.predict())
    close(fit.predict_joint({1: 0, 2: 0}, DATA), fit.predict_joint({1: 0, 2: 0}))
    pd.testing.assert_series_equal(fit.simulate(DATA, seed=0), fit.simulate(seed=0))


@pytest.mark.parametrize(
    "labels", [range(5), ["Jan", "Feb", "Mar", "Apr", "May"], pd.date_range("2020", periods=5)]
)
def test_a_next_wave_is_new_data(labels):
    data, is_next = named(list(labels), DATA), DATA["t"] == 4
    formula = "y ~ lag(y) + initial(y) + unit_mean(x) + (1 | id)"
    fit = pickle.loads(pickle.dumps(smc.mvoprobit(formula, data[~is_next], **PANEL).fit()))
    by_unit = data.groupby("id")
    terms = by_unit["y"].shift(), by_unit["y"].transform("first"), by_unit["x"].transform("mean")
    expected = (np.column_stack(terms) @ fit.params.iloc[:3])[is_next]
    data["y"] = data["y"].mask(is_next)
    for rows in (DATA["t"] >= 0, DATA["t"] >= 3, is_next):
        close(fit.predict(data[rows], which="linpred")[is_next], expected)


def test_other_people_with_the_same_labels_do_not_get_the_fits_rows():
    fit = smc.fmop("y ~ initial(x)", DATA, **PANEL).fit()
    others = dynamic(seed=2).query("t > 1")
    with pytest.warns(smc.DataWarning, match="lack the first wave"):
        found = fit.predict(others, which="linpred")
    close(found, fit.params.iloc[0] * others.groupby("id")["x"].transform("first"))


@pytest.mark.parametrize("lag, is_new", [("lag(y)", True), ("C(lag(y))", False)])
def test_simulate_passes_answers_on(lag, is_new):
    data, formula = dynamic(1500), f"y ~ {lag} + initial(y) + x + (1 | id)"
    fit = smc.mvoprobit(formula, data, **PANEL).fit()
    drawn = fit.simulate(data if is_new else None, seed=0)
    data["new"] = np.asarray(drawn, dtype=int)
    assert data.query("t == 0").eval("new == y").all()
    again = smc.mvoprobit(formula, data.assign(y=data["new"]), **PANEL).fit()
    # Had the observed lags been used, their slope would fall by more than five errors.
    assert (np.abs(again.params - fit.params) < 3 * again.bse).all()


@pytest.mark.parametrize(
    "labels",
    [
        ["Nov-99", "Dec-99", "Jan-00", "Feb-00"],
        ["Q3 99", "Q4 99", "Q1 00", "Q2 00"],
        ["Q4 2019", "2020Q1", "Q2 2020"],
        ["Spring 99", "Fall 99", "Spring 00", "Fall 00"],
        ["15/6/68", "15/6/69", "15/6/70"],
        ["11.2019", "12.2019", "01.2020"],
        [3.2019, 9.2019, 3.2020],
        ["2019.9", "2019.10", "2019.11"],
        ["12 months ago", "6 months ago", "1 month ago"],
        ["1 year ago", "3 weeks before", "now"],
    ],
)
def test_waves_that_a_plain_reading_would_reorder(labels):
    data = named(labels)
    close(lag_of(data), data["before"])


@pytest.mark.parametrize("labels", [["FY98", "FY99", "FY00"], [98, 99, 0], [11.19, 12.19, 1.20]])
def test_short_years_leave_the_order_in_doubt(labels):
    with pytest.warns(smc.DataWarning) as caught:
        lag_of(data := named(labels, DATA[::-1]))
    assert any("order of the waves" in str(w.message) for w in caught)
    stated = pd.Categorical(data["t"].astype(str) + ":", [f"{t}:" for t in labels], ordered=True)
    close(lag_of(data.assign(t=stated)), data["before"])


def test_two_spellings_are_one_wave():
    data = named(["Feb 2020", "Mar 2020", "Apr 2020", "May 2020"])
    mixed = data.assign(t=data["t"].mask(data.eval("t == 'Apr 2020' and id > 70"), "April 2020"))
    with pytest.warns(smc.DataWarning, match="read as one: 'Apr 2020' and 'April 2020'"):
        close(lag_of(mixed), data["before"])
    fit = smc.fmop("y ~ lag(x)", data, wave_cuts=True, corr="independent", **PANEL).fit()
    close(fit.predict(mixed), fit.predict())
    with pytest.warns(smc.DataWarning, match="stay apart"):
        smc.fmop("y ~ x", named(["Apr 2020", "April 2020"]), **PANEL)


@pytest.mark.parametrize(
    "labels, unit",
    [
        (["2019Q3", "2019Q4", "2020Q2"], "quarter"),
        pytest.param(["month 6", "month 7", "month 9"], "month", marks=pytest.mark.slow),
        pytest.param(["baseline", "1 week", "3 weeks"], "week", marks=pytest.mark.slow),
    ],
)
def test_an_autoregression_takes_evident_distances(labels, unit):
    pair = named(labels), named([0, 1, 3])
    fit, plain = (smc.fmop("y ~ x", data, corr="ar1", **PANEL).fit() for data in pair)
    close(fit.corr_params, plain.corr_params)
    assert f"over one {unit}" in fit.summary().as_text()
    test, plain = (smc.fmop("y ~ x", data, **PANEL).fit().test_corr("ar1") for data in pair)
    close(test.table, plain.table)
    assert test.hypothesis.endswith(f"over one {unit}")


def test_later_waves_keep_the_units_history_and_need_no_outcome():
    past, formula = DATA[DATA["t"] < 3], "y ~ x + initial(y) + unit_mean(x)"
    fit, later = smc.fmop(formula, past, corr="independent", **PANEL).fit(), DATA[DATA["t"] == 4]
    for new in later, later.drop(columns="y"):
        close(fit.predict(new), fit.predict(pd.concat([past, later])).loc[later.index])
    with pytest.warns(smc.DataWarning, match="uses the fit's rows too"):
        fit.predict(DATA[DATA["t"] > 2].eval("t = t + 1"))
    with pytest.warns(smc.DataWarning, match="uses only the new rows"):
        close(fit.predict(past.eval("t = t + 10")), fit.predict())


@pytest.mark.filterwarnings("ignore:.*one wave back")
def test_next_waves_are_simulated_without_an_outcome_column():
    fit = smc.mvoprobit("y ~ x + lag(y)", DATA[DATA["t"] < 3], corr="independent", **PANEL).fit()
    new = DATA[DATA["t"] >= 3].drop(columns="y")
    close(fit.predict(new), fit.predict(new.assign(y=np.nan)))
    drawn = fit.simulate(new, seed=0)
    assert drawn.notna().all() and drawn.equals(fit.simulate(new.assign(y=np.nan), seed=0))
    with pytest.raises(smc.SpecificationError, match="Column 'y' is not in the data"):
        fit.predict(new.eval("id = id + 1000"))
    fit = smc.mvoprobit("I(y > 0) ~ lag(y > 0)", DATA, corr="independent", **PANEL).fit()
    with pytest.raises(smc.NotApplicableError, match=r"would change lag\(y > 0\).*plain column"):
        fit.simulate()


@pytest.mark.filterwarnings("ignore:.*one wave back")
def test_a_lagged_outcome_and_its_stated_levels():
    levels = ["low", "mid", "high"]
    data = DATA.assign(y=np.array(levels)[DATA["y"]])

    def fit(term):
        return smc.mvoprobit(f"y ~ {term}", data, levels=levels, corr="independent", **PANEL).fit()

    with pytest.warns(smc.DataWarning, match="measured against 'high'") as caught:
        plain = fit("lag(y)")
    assert plain.params.index[0] == "lag(y)[T.low]"  # as released
    text = next(str(w.message) for w in caught if "measured" in str(w.message))
    stated = fit(text.partition("write ")[2][:-1])
    found, expected = (f.treatment_effect("lag(y)").margeff for f in (plain, stated))
    pd.testing.assert_series_equal(found, expected, rtol=1e-5)  # the optimizer's tolerance
