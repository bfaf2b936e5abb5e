from fractions import Fraction


def reward(pull):
    return float(pull.params["share"]) * sum(pull.params["layers"])


JOB = {
    "horizon": 40,
    "batch_size": 8,
    "seed": 1,
    "policy": "uniform",
    "grid": {"share": [Fraction(1, 3), Fraction(1, 2)], "layers": [(8, 4), (2,)]},
}
