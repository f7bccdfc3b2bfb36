"""Code in a case file gives MATLAB's value, or a refusal that names its line."""

import pytest

from dffp_mpi.errors import InputError
from dffp_mpi.files.graphs.matpower_case import read_case

HEAD = "function mpc = c\nmpc.bus = [1 3 10; 2 1 20];\n"


def loads(save, code):
    return read_case(save(HEAD + code)).matrix("bus").column("PD").tolist()


# Each value follows from MATLAB's rules.
UNDERSTOOD = {
    "mpc.bus(:, 3) = [1 -2];": [1, -2],
    "mpc.bus(:, 3) = [1 - 2];": [-1, -1],
    "mpc.bus(:, 3) = [1-2, 2 * 80];": [-1, 160],
    "mpc.bus(:, 3) = [-2^2 2^-1];": [-4, 0.5],
    "mpc.bus(:, 3) = [2^3^2 8/2/2]';": [64, 2],
    "a = 3; mpc.bus(:, 3) = [a (4)];": [3, 4],
    "a = 3; mpc.bus(:, 3) = [a' a'];": [3, 3],
    "mpc.bus(:, 3) = 1./[2; 4d0];": [0.5, 0.25],
    "mpc.bus(:, 3) = [1 ... ]; it's\n 2];": [1, 2],
    "mpc.bus(end, end) = sqrt(16) + cos(0);": [10, 5],
    "mpc.bus(end + 1, :) = [3 1 30];": [10, 20, 30],
    "mpc.bus(2:-1:1, 3) = 1:2;": [2, 1],
    "mpc.bus(mpc.bus(:, 2) ~= 3 & true, 3) = 0;": [10, 0],
    "mpc.bus(:, 3) *= 1 + 1;": [20, 40],
    "[a, b, c, d, e, f, g] = idx_bus; mpc.bus(1, g) = c;": [3, 20],
    "[a, ~, c, d, e, f, g, h, i, j, k, l] = idx_brch; mpc.bus(1, 3) = l;": [14, 20],
    "PD = 1; define_constants; mpc.bus(1, PD) = PMAX;": [9, 20],
    "old = mpc; mpc.bus(1, 3) = 0; mpc = old;": [10, 20],
    "bus = mpc.bus; bus(1, 3) = 0; other.bus = bus;": [10, 20],
    "if 0, mpc.bus(1, 3) = 1; elseif 1, mpc.bus(1, 3) = 2; else mpc.bus(1, 3) = 3; end": [2, 20],
    "if 0\n if 1, x = 1; else, mpc.bus = 1; end\nelse\n mpc.bus(2, 3) = 7;\nend": [10, 7],
    "return\nmpc.bus(1, 3) = 0;": [10, 20],
    "if 1, return; end\nmpc.bus(1, 3) = 0;": [10, 20],
    "end\nfunction mpc = other\nmpc.bus = 1;\nend": [10, 20],
    "function mpc = other\nif 1, mpc.bus = 1; end": [10, 20],
    "s = 'a % ; ['; mpc.bus(1, 3) = 1; % mpc.bus(1, 3) = 2;": [1, 20],
    "a = 1 '; mpc.bus(1, 3) = 5; a = a';": [5, 20],
    "%{\n%{\n%}\nmpc.bus = 1;\n%}\nmpc.bus(1, 3) = 6;": [6, 20],
    "clc; warning off; fprintf('%d\\n', 1); mpc.when = datestr(now); mpc.more = {1, 'a'; [2 3], @sin};": [10, 20],
    "if nargin > 0, error('no'); end, for k = 1:2, mpc.bus(k, 2) = k; end": [10, 20],
    "mpc.areas = [1 1]; mpc = rmfield(mpc, 'areas'); x = 1; clear x": [10, 20],
    "csvwrite('bus.csv', mpc.bus); axis equal; max(mpc.bus(:, 3)), whos": [10, 20],
    "mpc.bus = [1 3 30 round(0.4) 1; 2 1 40 round(0.6) 1];": [30, 40],
    "mpc = loadcase(mpc);": [10, 20],
    "mpc = orderfields(mpc);": [10, 20],
    "mpc.('note') = 'a'; mpc.( \"more\" ).('x') = rand;": [10, 20],
    "mpc.('bus')(1, 3) = mpc.('bus')(2, 3) + 1;": [21, 20],
    "1 + 1; 'a remark'; [1 2]', (3); -mpc.bus(1, 3); pi": [10, 20],
}
REFUSED = [
    "mpc.bus(1, 3) = rand;",
    "x = rand; mpc.bus(x > 0, 3) = 1;",
    "mpc.bus(1, 2) = rand; mpc.bus(mpc.bus(:, 2) > 2, 3) = 1;",
    "mpc.bus(5) = 1;",
    "mpc.bus(:, 2) = [];",
    "if rand, mpc.bus(:, 2) = []; end",
    "mpc.bus(1, 3) = abs(sqrt(-1));",
    "mpc.bus(:, 3) = [1 2; 3 4] * [1; 1];",
    "mpc.bus(:, 3) = [1 2 3];",
    "mpc.bus = [1 3 10; 2 1];",
    "mpc.bus = [1 3 pair 0; 2 pair 0 0];",
    "name = 'bus'; mpc.(name)(1, 3) = 1;",
    "mpc = loadcase('case9');",
    "mpc(1).bus(1, 3) = 1;",
    "mpc = change(mpc);",
    "change_loads",
    "change_loads()",
    "run('change_loads.m')",
    "load other.mat",
    "mpc.bus = [1 pair(1) 10; 2 pair(2) 20];",
    "mpc.bus = [rows(1) 0 10];",
    "x = evalc('mpc.bus(1, 3) = 1');",
    "mpc.bus(1, 3)++",
    "x = (mpc.bus(1, 3) = 1);",
    "if (mpc.bus(1, 3) = 1), end",
    "3 1 30;",
    "c = 2; for k = 1:2, mpc.bus(1, c) = 0; c = 3; end",
    "c = 2; for (c = 2:3) mpc.bus(1, c) = 0; end",
    "while rand > 0.5 mpc.bus(1, 3) = 0; end",
    "switch rand, case 1, mpc.bus(1, 3) = 0; end",
    "try mpc.bus(1, 3) = 0; catch problem, end",
    "if rand > 0.5, return; end; mpc.bus(1, 3) = 0;",
    "if 1, mpc.bus(1, 3) = 0;",
    "mpc.bus(1, 3) = 0];",
    "mpc.bus(1e9, 1e9) = 1;",
    "mpc.bus = zeros(1e6, 1e6);",
    "mpc.bus(1:1e15, 3) = 1;",
    pytest.param("a = [1 1]; " + "a = [a a; a a]; " * 40 + "mpc.bus = a;", id="an array that doubles"),
    pytest.param("s.a = 1; " + "s.a = s; s.b = s; " * 40 + "mpc = s.b;", id="a struct that doubles"),
    pytest.param("mpc.bus = " + "(" * 5000 + "1" + ")" * 5000, id="deep"),
]


@pytest.mark.parametrize("code", UNDERSTOOD)
def test_code_is_evaluated(save, code):
    assert loads(save, code) == UNDERSTOOD[code]


def test_a_line_for_the_shell_is_not_run(save, tmp_path):
    made = tmp_path / "made"
    assert loads(save, f"!touch {made}; mpc.bus(1, 3) = 1 [ it's\nmpc.bus(2, 3) = 2;\n!ls") == [10, 2]
    assert not made.exists()


@pytest.mark.parametrize("code", REFUSED)
def test_other_code_is_refused_with_its_line(save, code):
    with pytest.raises(InputError, match="line 3: "):
        loads(save, code)


@pytest.mark.parametrize(
    "text",
    [
        "1;\nclear all\nppc.bus = [1 3 10];",
        "bus = [1 3 10];",
        "function s = c()\nbus = [1 3 10];\ns = struct('bus', bus);\nend",
        "function [baseMVA, bus] = c\nbaseMVA = 1; bus = [1 3 10]; mpc.bus = 2;",
        "function mpc = my-case\nmpc.bus = [1 3 10];",
        "function mpc = c(scale)\narguments\n scale = 1\nend\nmpc.bus = [1 3 10];",
        "```matlab\nfunction mpc = c\n// buses\n-----\nmpc.bus = [1 3 10];\n```",
        "mpc.bus = [1 3 \N{EN DASH}5+15 INF -Infinity];",
    ],
)
def test_the_case_may_have_any_name_and_spelling(save, text):
    assert read_case(save(text)).matrix("bus").column("PD").tolist() == [10]
