import pytest

from dffp_mpi import InputError, solve


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "names no 'kind'"), ("# later\n", "names no 'kind'"), ("agents = " + "9" * 5000, "not valid TOML")],
    ids=["empty", "comment", "long number"],
)
def test_unusable_problem_file(save, text, message):
    with pytest.raises(InputError, match=f"problem.toml.*{message}"):
        solve(save(text, "problem.toml"))
