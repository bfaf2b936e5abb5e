"""Choosing among scikit-learn settings on folds, beside GridSearchCV and HalvingGridSearchCV. It sets no target.

Each uses every core, and starts its own processes within the time that is measured. A loss is how far the mean accuracy
of the chosen setting, over all the folds, lies below the best one's.
"""

import os
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from joblib.externals.loky import get_reusable_executor
from sklearn.base import clone
from sklearn.datasets import load_digits, make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, RepeatedStratifiedKFold
from sklearn.svm import SVC

import distbandit

SEEDS = 3
KERNELS = [
    {"kernel": ["linear"], "C": [0.001, 0.01, 0.1, 1]},
    {"kernel": ["rbf"], "C": [0.1, 0.3, 1, 3, 10, 100], "gamma": [1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2]},
]
TREES = {"learning_rate": [0.01, 0.03, 0.1, 0.3], "max_depth": [1, 3, None], "min_samples_leaf": [5, 50]}
MADE_UP = make_classification(3000, 30, n_informative=10, flip_y=0.05, random_state=0)
TASKS = {
    "SVC on digits, 30 folds": (SVC(), KERNELS, load_digits(return_X_y=True), 6),
    "boosted trees, 20 folds": (HistGradientBoostingClassifier(random_state=0), TREES, MADE_UP, 4),
    "boosted trees, 5 folds": (HistGradientBoostingClassifier(random_state=0), TREES, MADE_UP, 1),
}
Choice = tuple[dict[str, Any], int]  # The params, and the fits that it took.


def timed(search: Callable[[], Choice]) -> tuple[dict[str, Any], int, float]:
    get_reusable_executor().shutdown()
    started = time.perf_counter()
    return *search(), time.perf_counter() - started


def compare(name: str, model: Any, grid: Any, data: tuple[Any, Any], repeats: int) -> None:
    features, labels = data
    splitter = RepeatedStratifiedKFold(n_splits=5, n_repeats=repeats, random_state=0)
    folds = list(splitter.split(features, labels))
    whole = GridSearchCV(model, grid, cv=splitter, n_jobs=-1, refit=False)

    def everything() -> Choice:
        return whole.fit(features, labels).best_params_, len(whole.cv_results_["params"]) * len(folds)

    def halving(seed: int) -> Choice:
        search = HalvingGridSearchCV(model, grid, cv=splitter, n_jobs=-1, refit=False, random_state=seed)
        search.set_params(return_train_score=False).fit(features, labels)
        return search.best_params_, sum(search.n_candidates_) * len(folds)

    def accuracy(pull: distbandit.Pull) -> float:
        train, test = folds[pull.case["value"]]
        fitted = clone(model).set_params(**pull.params).fit(features[train], labels[train])
        return fitted.score(features[test], labels[test])

    def ours(seed: int) -> Choice:
        job = {"grid": grid, "cases": range(len(folds)), "policy": "top-two", "worker": accuracy, "seed": seed}
        result = distbandit.run(job | {"stop_at": {"probability": 0.95, "tolerance": 0.005}})
        return result.best_params, len(result.pulls)

    runs = {"GridSearchCV": [timed(everything)], "HalvingGridSearchCV": [], "distbandit": []}
    for seed in range(SEEDS):
        runs["HalvingGridSearchCV"].append(timed(lambda: halving(seed)))  # noqa: B023
        runs["distbandit"].append(timed(lambda: ours(seed)))  # noqa: B023
    settings, means = whole.cv_results_["params"], whole.cv_results_["mean_test_score"]
    for method, found in runs.items():
        chosen, fits, seconds = zip(*found, strict=True)
        losses = [100 * (means.max() - means[settings.index(params)]) for params in chosen]
        print(
            f"{name}, {len(settings)} settings, {method}: {np.mean(fits):,.0f} fits, {np.mean(seconds):.0f} s, loss"
            f" {np.mean(losses):.2f} points (worst {max(losses):.2f})",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # Halving's smallest samples have too few of some digits.
    print(f"{os.cpu_count()} cores")
    for task, parts in TASKS.items():
        compare(task, *parts)
