"""Movies as arms, from the MovieLens ratings of GroupLens (Harper and Konstan 2015)."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from distbandit import Dialect, File, InputError, Instance, Simulator

Release = Literal["ml-100k", "ml-1m", "ml-10m", "ml-20m", "ml-25m", "ml-32m", "ml-latest", "ml-latest-small"]
Lower = BeforeValidator(lambda name: str(name).lower())


class MovieLens(Simulator, Dialect):
    """An arm is a movie's id, and its true mean is its average rating / 5."""

    path: File | None = None
    release: Annotated[Release, Lower] | None = None
    mirror: str = "https://files.grouplens.org/datasets/movielens"
    min_ratings: Annotated[float, Field(ge=1, multiple_of=1)] = 1
    top: Annotated[int, Field(ge=1)] | None = None
    rewards: Annotated[Literal["bernoulli", "ratings"], Lower] = "bernoulli"

    @model_validator(mode="after")
    def _has_source(self) -> Self:
        if not (self.path or self.release):
            raise ValueError("give a `path`, or a `release` to download, such as ml-25m")
        return self

    def load(self) -> Instance:
        from .download import download
        from .layouts import read_movies
        from .ratings import STARS

        path = self.path or download(str(self.release), self.mirror)
        movies = read_movies(path, self)
        chosen = np.flatnonzero(movies.counts >= self.min_ratings)
        if not len(chosen):
            raise InputError(
                f"{path}: no movie has {self.min_ratings:,.0f} ratings; the most is {movies.counts.max():,.0f}."
                " Lower min_ratings."
            )
        chosen = np.sort(chosen[np.argsort(-movies.counts[chosen], kind="stable")[: self.top]])
        arms = [movies.ids[movie] for movie in chosen]
        labels = [movies.titles.get(arm) or arm for arm in arms]
        if self.rewards == "bernoulli":
            return Instance(arms, movies.means[chosen] / 5, labels)
        if movies.histograms is None:
            raise InputError(f"{path}: `rewards: ratings` needs each rating, and this table has only their means.")
        return Instance.resampling(arms, [(STARS / 5, movies.histograms[movie]) for movie in chosen], labels)
