"""Grades that are new distributions, and families that are kept, against closed forms."""

import itertools
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import special, stats

import crejax
from crejax import CrejaxWarning
from crejax._distributions.inputs import joint_of
from crejax._errors import InputError
from crejax._planning.costs.price_list import read_prices

KEY = jax.random.key(0)
Z95 = special.ndtri(0.95)
EVENTS = {"leak": (1e-3, 10), "pump": (2e-2, 5), "valve": (0.1, 3)}  # mean and error factor
INPUTS = {name: crejax.lognormal(mean=m, error_factor=ef) for name, (m, ef) in EVENTS.items()}
OFFERS = [
    ("leak", "inspection", None, 4, 15),
    ("leak", "new pipes", 3e-4, None, 33),
    ("pump", "test", None, 2, 9),
    ("pump", "spare", 8e-3, 4, 25),
    ("valve", "drill", None, 2, 7),
]
HEADINGS = ("input", "grade", "mean", "error_factor", "price")
PRICES = dict(zip(HEADINGS, map(list, zip(*OFFERS, strict=True)), strict=True))
LIMIT = 1e-5
PLATE = """t = {nominal = 6, tolerance = "+0.9/-0", unit = "mm"}
F = {distribution = "normal", mean = 1500, std = 30}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def product(x):
    return np.asarray(x).prod(axis=1)


def true_product(bought):
    """A product of lognormals is one."""
    events = dict(EVENTS)
    for name, _, mean, error_factor, _ in bought:
        events[name] = (mean or events[name][0], error_factor or events[name][1])
    means, factors = np.transpose(list(events.values()))
    sigma = np.linalg.norm(np.log(factors)) / Z95
    return stats.lognorm(sigma, scale=means.prod() * np.exp(-(sigma**2) / 2))


def cre(lognormal):
    sigma = lognormal.args[0]
    z = np.linspace(-9, 12, 4001)
    return np.trapezoid(special.entr(special.ndtr(-z)), lognormal.median() * np.exp(sigma * z))


def inputs_file(text):
    Path("inputs.toml").write_text(f"format = 3\n[inputs]\n{text}", encoding="utf-8")
    return "inputs.toml"


def prices_file(text):
    Path("prices.csv").write_text(text, encoding="utf-8")
    return "prices.csv"


def offered(inputs, prices):
    marginals = joint_of(inputs_file(inputs)).marginals
    grades, findings = read_prices(prices_file(prices)).grades(marginals)
    return grades, " ".join(finding.sentence for finding in findings)


@pytest.mark.parametrize("limits", [None, (None, LIMIT)])
def test_the_best_bundle_is_bought_and_each_purchase_has_its_worth(limits):
    def left(bought):
        output = true_product(bought)
        return output.sf(LIMIT) if limits else cre(output) / cre(true_product([]))

    choices = [[None, *(offer for offer in OFFERS if offer[0] == name)] for name in EVENTS]
    bundles = [list(filter(None, bundle)) for bundle in itertools.product(*choices)]
    best = min((b for b in bundles if sum(offer[-1] for offer in b) <= 45), key=left)

    options = {"prices": PRICES, "budget": 45, "limits": limits, "samples": 32_768}
    result = crejax.plan(product, INPUTS, key=KEY, **options)
    record = result.to_dict()
    entries = record["inputs"]
    assert [(name, e["grade"]) for name, e in entries.items() if e["spend"]] == [
        offer[:2] for offer in best
    ]
    figure = record["failure_after" if limits else "cre_left"]["value"]
    assert figure == pytest.approx(left(best), rel=0.08)
    for offer in best:
        others = [other for other in best if other != offer]
        assert entries[offer[0]]["left_without"] == pytest.approx(left(others), rel=0.08)
    result.save_inputs("after.toml")
    after = crejax.load_inputs("after.toml").values()
    assert np.prod([each.median() for each in after]) == pytest.approx(true_product(best).median())
    assert record["format"] == 4 and not result.warnings
    assert "mean 0.001, EF 10" in str(result) and "yield" not in str(result)
    assert "Cpk" not in str(result) and (not limits or record["limits"]["y"]["cpk_after"] > 0)


@pytest.mark.parametrize(
    ("today", "keys", "cells", "expected"),
    [
        (
            'distribution = "lognormal", median = 2, error_factor = 10',
            "error_factor",
            "4",
            stats.lognorm(np.log(4) / Z95, scale=2),
        ),
        ('nominal = 6, tolerance = "+0.9/-0"', "tolerance", "+0.12/-0", stats.norm(6.06, 0.02)),
        ('nominal = "100u", tolerance = "30%"', "nominal", "150u", stats.norm(150e-6, 15e-6)),
        (
            'distribution = "uniform", nominal = 20, tolerance = 0.1, unit = "m"',
            "nominal,tolerance",
            "25 m,+0/-0.04",
            stats.uniform(24.96, 0.04),
        ),
        ('distribution = "normal", mean = 10, std = 2', "mean,std", "8,", stats.norm(8, 2)),
        ('distribution = "normal", mean = 10, std = 2', "mean,scale", "8,0.5", stats.norm(8, 1)),
        ('distribution = "gamma", mean = 6, std = 3', "mean,std", "4,2", stats.gamma(4)),
        ('distribution = "weibull", shape = 2, scale = 1', "shape", "5", stats.weibull_min(5)),
    ],
)
def test_a_grade_changes_its_keys_and_keeps_the_others(today, keys, cells, expected):
    grades, warnings = offered(f"a = {{{today}}}", f"input,{keys},price\na,{cells},1\n")
    levels = [0.001, 0.3, 0.9]
    assert grades["a"][1].marginal.quantile(levels) == pytest.approx(expected.ppf(levels))
    assert not warnings


@pytest.mark.parametrize(
    ("keys", "cells", "message"),
    [
        ("error_factor", "0.5", "error_factor is 0.5. Give the 95th percentile divided"),
        ("mode", "2", "lognormal input has no mode. Leave that blank, and choose from mean"),
        ("mean,median", "1,2", "mean and median together. Leave one blank"),
        ("mean", "-1", "Give a finite number above 0"),
    ],
)
def test_a_bad_grade_is_named_with_its_cure(keys, cells, message):
    today = 'a = {distribution = "lognormal", mean = 3, error_factor = 5}'
    with pytest.raises(InputError, match=rf"'a' in the price list, row 1 \('x'\): .*{message}"):
        offered(today, f"input,grade,{keys},price\na,x,{cells},1\n")


def test_a_grade_may_be_wider_only_if_it_is_elsewhere():
    grades, warnings = offered(
        'a = {distribution = "lognormal", mean = 3, error_factor = 5}',
        "input,grade,mean,error_factor,price,maker\na,cheap,,9,1,X\na,small,0.1,20,2,Y\n",
    )
    assert [each.grade["name"] for each in grades["a"]] == [None, "small"]
    assert "row 1 ('cheap'), looser than today" in warnings and "remove the row" in warnings
    assert "does not use 'maker'" in warnings


def test_a_lower_mean_does_not_make_a_skewed_input_negative():
    today = 'a = {distribution = "quantiles", values = [0.1, 0.2, 0.5, 1, 8]}'  # mean 1.4375
    with pytest.raises(InputError, match="row 1: .*below zero. Give a scale too"):
        offered(today, "input,mean,price\na,0.2875,1\n")
    grades, _ = offered(today, "input,mean,scale,price\na,0.2875,0.2,1\n")
    assert grades["a"][1].marginal.quantile([0, 0.5, 1]) == pytest.approx([0.02, 0.1, 1.6])


def test_a_one_sided_band_is_bought_as_it_is_listed():
    def planned(prices, **goal):
        options = {"limits": (None, 250), "locked": ["F"], "samples": 2048, "named": True, **goal}
        options["prices"] = prices_file(f"input,grade,nominal,tolerance,price\n{prices}")
        return crejax.plan(lambda x: x["F"] / x["t"], inputs_file(PLATE), key=KEY, **options)

    with pytest.raises(InputError, match="cannot be reached"):
        planned("t,ground,,+0.1/-0,5\n", target=1e-3)
    result = planned("t,ground,,+0.1/-0,5\nt,thick,6.4,+0.1/-0,9\n", target=1e-3)
    risk = special.ndtr((1500 - 250 * 6.45) / np.hypot(30, 250 * 0.05 / 3))
    assert result.failure_after == pytest.approx(risk, rel=0.1)
    lines = [" ".join(line.split()) for line in str(result).splitlines()]
    assert lines[3].startswith("t 6 +0.9/-0 6.4 +0.1/-0 mm thick 9 ")
    assert lines[5].startswith("yield 99.0") and "Unchanged: F (locked)." in lines
    assert "Cpk after" in str(result)


def test_a_scale_warns_of_its_floor_and_keep_family_has_none():
    leak = {"leak": INPUTS["leak"]}
    tested = crejax.lognormal(mean=1e-3, error_factor=4)
    scale = tested.std() / leak["leak"].std()
    options = {"scale": {"leak": scale}, "limits": (None, 4e-3), "key": KEY, "samples": 4096}
    with pytest.warns(CrejaxWarning, match=r"never falls below 0\.000588.*keep_family"):
        floored = crejax.what_if(product, leak, **options)
    assert floored.after.min() > 1e-3 * (1 - scale)
    kept = crejax.what_if(product, leak, keep_family=True, **options)
    assert kept.failure_after == pytest.approx(tested.sf(4e-3), rel=0.03)
    assert np.quantile(kept.after, 0.025) == pytest.approx(tested.ppf(0.025), rel=0.03)
    assert not kept.warnings and "95th percentile" in str(kept)


def test_a_cost_curve_keeps_a_family_on_request():
    inputs = {"a": stats.gamma(2, scale=3), "b": stats.norm(1, 1e-4)}
    cost = crejax.Cost(reference=2, measure="variance")
    options = {"limits": (None, 14), "target": 1e-3, "locked": ["b"], "key": KEY, "samples": 2048}
    result = crejax.plan(product, inputs, cost, keep_family=True, **options)
    after = result.inputs["a"]
    assert (after.dist.name, after.support()[0]) == ("gamma", 0)
    assert (after.mean(), after.std()) == pytest.approx((6, result.scale[0] * 18**0.5))
    assert after.sf(14) == pytest.approx(1e-3, rel=0.1)
    assert "the probability of failure down to 0.001" in str(result)
    locked = result.to_dict()["inputs"]["b"]
    assert locked["cost"] is None and locked["cost_to_halve"] is None
    with pytest.warns(CrejaxWarning, match="'a' never falls below"):
        assert crejax.plan(product, inputs, cost, **options).inputs["a"].support()[0] > 3


@pytest.mark.parametrize("sign", [1, -1])
def test_an_output_that_saturates_beyond_its_limit_has_no_good_cpk(sign):
    def amplifier(x):
        return sign * np.minimum(np.asarray(x)[:, 0], 5)

    limits = sorted([4 * sign, 4.95 * sign])
    inputs = {"drive": stats.norm(5.2, 0.25)}
    record = crejax.what_if(amplifier, inputs, limits=limits, key=KEY, samples=1024).to_dict()
    assert record["failure_before"]["value"] == pytest.approx(special.ndtr(1), rel=0.02)
    assert record["limits"]["y"]["cpk_before"] is None


def test_a_small_risk_from_measured_quantiles_gets_a_warning():
    values = stats.norm(100, 10).ppf(np.arange(1, 31) / 31).round(1).tolist()
    inputs = inputs_file(
        f'load = {{distribution = "quantiles", values = {values}}}\n'
        'strength = {distribution = "normal", mean = 135, std = 4}'
    )

    def margin(x):
        return x["strength"] - x["load"]

    options = {"named": True, "key": KEY, "samples": 1024}
    ends = r"end at its smallest and largest values: 'load' \(81.5 to 118.5\)"
    with pytest.warns(CrejaxWarning, match=ends):
        crejax.what_if(margin, inputs, limits=(0, None), **options)
    with pytest.warns(CrejaxWarning, match=ends):
        crejax.plan(margin, inputs, limits=(0, None), budget=0, **options)
    assert not crejax.what_if(margin, inputs, limits=(30, None), **options).warnings
