"""Ray's auth token, and what to do when a cluster refuses it. Ray is imported late, since few commands need it."""

from typing import Any

from distbandit.errors import InputError

WAY_TO_THE_TOKEN = (
    "`ray get-auth-token` prints the cluster's token on its head. Put that in RAY_AUTH_TOKEN, or else in the file that"
    " RAY_AUTH_TOKEN_PATH names, or else in ~/.ray/auth_token."
)


def token() -> str:
    """Give the token that Ray's own client would find, or nothing."""
    import ray
    from ray.exceptions import AuthenticationError

    core: Any = ray._raylet
    loader = core.AuthenticationTokenLoader.instance()
    try:
        return str(loader.get_raw_token(ignore_auth_mode=True)) if loader.has_token(ignore_auth_mode=True) else ""
    except AuthenticationError as error:
        raise InputError(f"cannot read Ray's token: {str(error).partition('. ')[0]}. {WAY_TO_THE_TOKEN}") from None


def refusal(address: str, cause: str) -> InputError:
    """Say why this process could not join a cluster. Ray wants the same RAY_AUTH_MODE on both sides."""
    from ray._private.authentication.authentication_utils import is_token_auth_enabled

    cluster = f"the Ray cluster at {address}"
    if not is_token_auth_enabled():
        return InputError(f"{cluster} needs a token, so set RAY_AUTH_MODE=token. {WAY_TO_THE_TOKEN}")
    if "InvalidAuthToken" in cause:
        return InputError(f"{cluster} refused this machine's token. {WAY_TO_THE_TOKEN}")
    if token():
        return InputError(f"{cluster} uses no token, and refuses one. Set RAY_AUTH_MODE=disabled.")
    return InputError(
        f"this machine has no token for {cluster}. If the cluster uses none, set RAY_AUTH_MODE=disabled."
        f" If it uses one, {WAY_TO_THE_TOKEN}"
    )
