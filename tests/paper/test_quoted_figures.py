"""The figures that docs/results.md works out from the committed tables are the ones it prints."""

from pathlib import Path

import numpy as np
import pandas

import rtlib as rt

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")


def table(name):
    return pandas.read_csv(ROOT / "outputs" / "paper" / f"{name}.csv")


def test_the_prediction():
    rows = table("prediction").set_index("quantity")
    for start in "centre", "even_filling":
        value, error, _ = rows.loc[f"half_life_from_{start}"]
        assert f"({value:.4f} ± {error:.4f}) / β²" in PAGE
    special = table("blind_test_predictions").predicted.iloc[-1] / rows.predicted.iloc[0]
    assert f"is {100 * (1 - special):.0f} % shorter" in PAGE


def test_the_doubly_trapped_cycles():
    cycles = table("traps")
    for low, high, words in (5e5, 5e6, "{} of 100 cycles"), (5e4, 2e5, "only {} of 100"):
        assert words.format((cycles[cycles.tau.between(low, high)].both > 0.5).sum()) in PAGE


def test_the_drift_of_the_half_life():
    runs = table("time_scale").set_index(["model", "beta"])
    coupled, white = runs.loc["4D map"], runs.loc["white noise"]
    scaled = coupled.half_life * coupled.index.to_numpy() ** 2
    assert f"{scaled[1e-5]:.3f} / β² at β = 1e-5, and {scaled[3e-3]:.3f} / β² at β = 3e-3" in PAGE
    factor = coupled.half_life / white.half_life
    assert f"from {factor[3e-3]:.1f} at β = 3e-3 to {factor[1e-4]:.1f} at 1e-4" in PAGE


def test_the_exponent_depends_on_its_window():
    curve = table("figure6").query("curve == 'beta 0.0001 B 0.1' and tau <= 1e7")
    windows = (curve[curve.tau >= low] for low in (10, 1e2, 1e4))
    exponents = [-np.polyfit(np.log(each.tau), np.log(each.P), 1)[0] for each in windows]
    assert "γ[0.1] = {:.2f}, {:.2f} or {:.2f}".format(*exponents) in PAGE


def test_the_mean_exponent_with_and_without_the_unreliable_curves():
    fits = table("claims_exponents")
    reliable = fits.exponent[fits.reliable_until >= 1e7]
    others = fits.exponent.drop(reliable.index)
    assert (
        f"They average {others.mean():.2f}, and the other {len(reliable)} give "
        f"{reliable.mean():.3f} ± {reliable.sem():.3f}"
    ) in PAGE


def test_the_first_blind_test():
    limits, committed = table("blind_test"), table("blind_test_predictions")
    assert limits.predicted.equals(committed.predicted)
    blind = limits.ratio[:-1]
    assert f"between {blind.min():.2f} and {blind.max():.2f}" in PAGE
    assert f"as low as {(limits.measured / limits.without_short_cuts).min():.2f}" in PAGE

    runs = table("blind_test_runs").merge(committed).eval("ratio = half_life / predicted")
    assert len(runs) == 30 and (runs.ratio > 1).all()
    weakest = runs[2:-1:3]
    propagated = np.linalg.norm(weakest.error / weakest.predicted) / len(weakest)
    error = max(weakest.ratio.sem(), propagated)
    assert f"a factor of {weakest.ratio.mean():.3f} ± {error:.3f}" in PAGE
    thin = table("thin_sea").iloc[0]
    assert f"is {thin.ratio:.2f} ± {thin.ratio_error:.2f}." in PAGE


def test_the_second_blind_test():
    runs = table("blind_test_others")
    assert runs.predicted.equals(table("blind_test_others_predictions").predicted)
    for _, rows in runs.groupby("map"):
        ratios = [str(rt.Estimate(row.ratio, row.ratio_error)) for row in rows.itertuples()]
        assert " | ".join([*ratios, rows.verdict.iloc[-1]]) in PAGE


def test_the_predicted_tails():
    curves = table("predicted_tails").query("tau >= 1e3 and tau * beta**2 <= 0.05")
    ratio = curves.eval("P / (diffusion + chains + sticking)")
    assert f"is {ratio.min():.2f} to {ratio.max():.2f} times the model" in PAGE
    assert f"up to {curves.eval('P / (diffusion + sticking)').max():.1f} times the model" in PAGE
    for row in table("predicted_tails_exponents").to_numpy():
        assert "| B[{}] | {:.3f} | {:.3f} | {:.3f} | {:.3f} |".format(*row) in PAGE
    meetings = table("predicted_tails_meetings").set_index("beta")["all"]
    assert f"gives {meetings[1e-5] / 1e5:.1f}e5 at 1e-5" in PAGE
    assert f"At 1e-4 it gives {meetings[1e-4] / 1e4:.1f}e4" in PAGE


def test_the_tail_after_the_fall():
    claims, ends = table("deep_tails_claims"), table("deep_tails_late").query("last == 1e9")
    assert list(ends.beta) == [1e-2, 5e-3, 3e-3, 1e-3]
    for end in ends.itertuples():
        rows = claims[claims.quantity.str.contains(f"β = {end.beta:g},")]
        found = [f"{row.value:.2f} ± {row.error:.2f}, {row.verdict}" for row in rows.itertuples()]
        width = np.log(end.last / end.first)
        bound = 1 - np.log(1 - end.V * width / end.chaotic) / width
        assert len(found) == 2 and " | ".join([*found, f"{bound:.2f} ±"]) in PAGE


def test_the_fits_after_the_fall_that_miss_a_power_law():
    widened = []
    for _, stages in table("deep_tails_late").groupby("beta"):
        for rows in stages[:4], stages[-4:]:
            x, y = np.log(rows["first"]), np.log(rows.V)
            chi_squared = np.polyfit(x, y, 1, w=rows.V / rows.V_error, full=True)[1][0]
            if chi_squared > 6:  # beyond 95 %, for two degrees of freedom
                widened.append(np.sqrt(chi_squared / 2))
    assert len(widened) == 4 and f"widened {min(widened):.0f} to {max(widened):.0f} times" in PAGE


def test_the_volume_that_the_sum_rule_needs_for_the_papers_exponent():
    end = table("deep_tails_late").query("beta == 1e-2").iloc[-1]
    width = np.log(end["last"] / end["first"])
    needed = end.V * width / (1 - np.exp(-0.2 * width))
    assert round(end.chaotic / needed, 1) == 0.5 and "missed about half" in PAGE


def test_the_cycles_at_the_chain_of_eight():
    later = table("further_claims_frequencies").query("window_from == 1000").nu1
    assert f"or {100 * (abs(later - 3 / 8) <= 0.005).mean():.1f} % with half the tolerance" in PAGE
