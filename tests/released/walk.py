"""Walk the public interface of the installed release, and gather all that it gives."""

import inspect
import io

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc

from .cases import DATA, NEW, PANEL, number

SMALL = DATA[:150]
MODELS = {
    "suop": lambda: smc.suop(
        "health + sleep + result ~ x + d + C(region)", SMALL, sample_weights="weight", common=["x"]
    ),
    "fmop": lambda: smc.fmop("health ~ x + d + C(region)", DATA[:300], **PANEL),
    "mvoprobit": lambda: smc.mvoprobit("health + exact(income) ~ x + d + C(region)", SMALL),
}
# They take no more than statsmodels' own arguments, and return arrays.
_OF_PARAMS = "loglike loglikeobs nloglikeobs score score_obs hessian information momcond"
_OF_PARAMS += " gradient_momcond predict"


def _first_answer(fit):
    return {fit.error_corr.index[0]: 1}


def _smaller(fit):
    if hasattr(fit, "n_unchanging"):
        return smc.feologit("health ~ x", DATA[:300], groups="id").fit()
    return smc.mvoprobit("health + exact(income) ~ x", SMALL).fit()


# A method with required arguments must be here, or the walk fails. Each gets the object.
ARGUMENTS = {
    "calc_cov_params": lambda fit: (
        fit.model.momcond(fit.params),
        fit.model.gradient_momcond(fit.params),
    ),
    "calc_weightmatrix": lambda model: (model.momcond(model.fitstart()),),
    "bootstrap": lambda fit: (5, 0),
    "compare_fit": lambda fit: (smc.sem(FACTOR.replace("sleep + r", "a*sleep + a*r"), DATA).fit(),),
    "compare_lr_test": lambda fit: (_smaller(fit),),
    "slope_ratios": lambda fit: ("x",),
    "test_invariance": lambda fit: ("d",),
    "test_random_effects": lambda fit: (
        smc.mvoprobit("health ~ x + d + C(region) + (1 | id)", DATA[:300], distr="logit").fit(),
    ),
    "get_nlfun": lambda fit: (lambda params: params.iloc[:2] ** 2,),
    "get_prediction": lambda fit: (NEW,),
    "margins": lambda fit: ({"x": [0, 1]},),
    "plot_predictions": lambda fit: ("x",),
    "predict_joint": lambda fit: (_first_answer(fit), NEW),
    "save": lambda fit: (io.BytesIO(),),
    "t_test": lambda found: (np.eye(len(_values(found)))[:1],),
    "wald_test": lambda found: (np.eye(len(_values(found)))[:1],),
    "f_test": lambda found: (np.eye(len(_values(found)))[:1],),
    "t_test_pairwise": lambda fit: ("C(region)",),
    "test_dif": lambda fit: ("d",),
    "treatment_effect": lambda fit: ("d",),
}
# These change or make their own object, which the walk has already.
_PASSED_OVER = {"fit", "from_formula", "load", "remove_data"}
_PASSED_OVER |= {"block"} if smc.__version__ == "0.1.0" else set()  # private, but for its name
FUNCTIONS = {
    "compare": lambda: ({name: MODELS[name]().fit() for name in ("suop", "mvoprobit")},),
    "expected_between_cov": lambda: ([0.2, 0.5], [0], [-1, 1]),
    "polychoric": lambda: (SMALL[["health", "sleep", "result"]],),
    "polychoric_table": lambda: ([[20, 5], [4, 30]],),
    "simulate": lambda: (NEW[["x"]], [[1]], [[0]]),
}
FACTOR = "f =~ health + sleep + result + treated; f ~ x"
if number(smc.__version__) >= (0, 3):
    MODELS["feologit"] = lambda: smc.feologit("health ~ x + d + C(region)", DATA[:300], groups="id")
    MODELS["sem"] = lambda: smc.sem(FACTOR, DATA)
    FUNCTIONS["efa"] = lambda: (SMALL[["health", "sleep", "result"]], 1)
    FUNCTIONS["pool"] = lambda: (
        [
            smc.suop("health + sleep ~ x + d + C(region)", SMALL.eval(f"x = x + {k} * z")).fit()
            for k in (0.1, -0.1)
        ],
    )


def _values(found):
    return found.params if hasattr(found, "params") else found.margeff


def is_ours(thing):
    return type(thing).__module__.partition(".")[0] == smc.__name__


def our_members(kind):
    """The public names that a class has from this package, and not from statsmodels alone."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(smc.__name__)]
    return sorted({name for base in ours for name in vars(base) if name[0] != "_"})


def definitions():
    """Every public class and function, and every method of those classes."""
    found = {name: getattr(smc, name) for name in smc.__all__}
    if hasattr(smc, "returned"):
        found |= {f"returned.{name}": getattr(smc.returned, name) for name in smc.returned.__all__}
    for name, kind in list(found.items()):
        for member in our_members(kind) if inspect.isclass(kind) else ():
            if callable(method := getattr(kind, member)):
                found[f"{name}.{member}"] = method
    return found


def _call(thing, name, method):
    if hasattr(thing, "fit") and name in _OF_PARAMS.split():
        params = thing.fit().params
        is_gmm_score = name == "score" and hasattr(thing, "momcond")
        return method(params, *[np.eye(len(params))] * is_gmm_score)
    if name == "contrast":
        return method(ARGUMENTS["t_test"](thing)[0])
    return method(*ARGUMENTS.get(name, lambda _: ())(thing))


def returned_by(thing, plots):
    """Yield the name and value of each attribute of an object, and of each method's result."""
    names = {*our_members(type(thing)), *(name for name in vars(thing) if name[0] != "_")}
    for name in sorted(names - _PASSED_OVER):
        if name.startswith("plot") and not plots:
            continue
        try:
            value = getattr(thing, name)
            yield name, _call(thing, name, value) if inspect.ismethod(value) else value
        except smc.NotApplicableError:
            continue


def returned(plots=False):
    """Return, by the path of calls that leads to it, all that the public interface returns."""
    waiting = [(name, getattr(smc, name)(*arguments())) for name, arguments in FUNCTIONS.items()]
    for name, make in MODELS.items():
        waiting += [(name, make()), (f"{name}.fit", make().fit())]
    found, opened = {}, set()
    while waiting:
        path, thing = waiting.pop(0)
        found[path] = thing
        if isinstance(thing, list | dict) and not is_ours(thing):
            items = thing.items() if isinstance(thing, dict) else enumerate(thing)
            waiting += [(f"{path}[{key}]", item) for key, item in items if is_ours(item)]
        elif is_ours(thing) and type(thing) not in opened:
            opened |= set() if hasattr(thing, "model") else {type(thing)}
            inside = returned_by(thing, plots)
            waiting += [(f"{path}.{name}", value) for name, value in inside if name != "model"]
    return found


def reading(thing):
    """Return what a user reads off a returned object: its numbers, and the words of a table."""
    if hasattr(thing, "as_text"):
        return thing.as_text().replace("=", "").replace("-" * 2, "").replace("-\n", "").split()
    if hasattr(thing, "fit"):
        return thing.exog_names if hasattr(thing, "exog_names") else reading(thing.fit())
    for name in ("params", "corr", "pvalue", "summary_frame", "table", "result_frame"):
        if hasattr(thing, name) and not isinstance(thing, pd.DataFrame | pd.Series):
            thing = getattr(thing, name)
            thing = thing() if callable(thing) else thing
            break
    if isinstance(thing, pd.DataFrame | pd.Series):
        thing = pd.DataFrame(thing).select_dtypes("number").to_numpy(float)
    return np.ravel(thing).tolist() if isinstance(thing, np.ndarray | float | int) else []
