import pytest

from dffp_mpi.errors import InputError
from dffp_mpi.files.games.reading import read_payoff

PAYOFF = [[1, 0, -0.5], [2, 0.25, 1]]
START = 'NFG 1 R "A \\"small\\" {game}" { "Row" "Column" }'
BY_PAYOFFS = START + " { 2 3 }\n\n1 -1 2 -2 0 0\n1/4 -1/4 -.5 .5 1 -1\n"
BY_OUTCOMES = (
    START + '\n{ { "up" "down" } { "l" "m" "r" } }\n"two\nlines"\n'
    '{\n{ "" 1, -1 }\n{ "big" 2, -2 }\n{ "" 1/4 -1/4 }\n{ "" -0.5, 0.5 }\n}\n1 2 0 3 4 1\n'
)


@pytest.mark.parametrize(
    "content",
    [
        BY_PAYOFFS,
        BY_OUTCOMES,
        BY_OUTCOMES.replace("\n", "\r\n").encode("utf-16"),
        "1,0,-0.5\n2,0.25,1\n",
        ";l;m;r\nup;1;0;-0,5\ndown;2;0,25;1\n",
        ",1,2,3\nup,1,0,-0.5\ndown,2,0.25,1\n",
        ",0,1,2\n0,1,0,-0.5\n1,2,0.25,1\n",
    ],
)
def test_payoff_to_the_row_player(save, content):
    assert read_payoff(save(content, "game")).values.tolist() == PAYOFF


def test_constant_sum_is_reported(save):
    table = read_payoff(save(START + " { 1 2 } 1/3 2/3 1 0", "game.nfg"))
    assert table.values.tolist() == [[1 / 3, 1]]
    assert "sum to 1" in table.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BY_PAYOFFS.replace("-.5 .5", "-.5 1"), "line 4: the payoffs sum to 0.5 here and to 0 on line 3"),
        (BY_PAYOFFS.replace('"Row"', '"Row" "Third"'), "3 players"),
        (BY_PAYOFFS[:-4], "line 4: expected a payoff, and found the end"),
        (BY_PAYOFFS + "7", "line 5: expected the end of the file"),
        (BY_PAYOFFS.replace("1/4", "1/0"), "divides by zero"),
        (BY_PAYOFFS.replace("2 3", "999999999 99999"), "expected a payoff"),
        (BY_OUTCOMES.replace("4 1\n", "5 1\n"), "line 11: there is no outcome 5"),
        ('EFG 2 R "" { "a" "b" }', "extensive form"),
        ("l,m,r\n1,win,2\n3,lose,4\n", "line 2: 'win'"),
    ],
)
def test_broken_game(save, text, message):
    with pytest.raises(InputError, match=message):
        read_payoff(save(text, "game"))
