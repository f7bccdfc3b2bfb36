"""Seventeen small convex models, in the units in which people write them."""

import cvxpy as cp
import networkx as nx
import numpy as np

from .split import Split


def diabetes(count):
    from sklearn.datasets import load_diabetes

    X, y = load_diabetes(return_X_y=True, scaled=False)  # years, mmHg, mg/dl
    return [(X[i::count], y[i::count]) for i in range(count)]


def regression(loss, count=5):
    rows = diabetes(count)

    def local(i):
        w, b = cp.Variable(10, name="w"), cp.Variable(name="b")
        return cp.Problem(cp.Minimize(loss(rows[i][1] - rows[i][0] @ w - b, w, count))), [w, b], {}

    return Split.of(local, count)


def lasso():
    return regression(lambda r, w, n: cp.sum_squares(r) / 884 + 5 * cp.norm1(w) / n)


def quantile():
    return regression(lambda r, w, n: cp.sum(0.5 * cp.abs(r) + 0.4 * r))


def huber():
    return regression(lambda r, w, n: cp.sum(cp.huber(r, 30)))


def cancer(count):
    from sklearn.datasets import load_breast_cancer

    X, y = load_breast_cancer(return_X_y=True)  # raw: areas near 1000, ratios near 0.01
    return [(X[i::count], 2.0 * y[i::count] - 1) for i in range(count)]


def svm():
    rows = cancer(8)

    def local(i):
        (X, y), w, b = rows[i], cp.Variable(30, name="w"), cp.Variable(name="b")
        loss = cp.sum(cp.pos(1 - cp.multiply(y, X @ w + b))) + cp.sum_squares(w) / 16
        return cp.Problem(cp.Minimize(loss)), [w, b], {}

    return Split.of(local, 8)


def logistic():
    rows = cancer(8)

    def local(i):
        (X, y), w, b = rows[i], cp.Variable(30, name="w"), cp.Variable(name="b")
        loss = cp.sum(cp.logistic(-cp.multiply(y, X @ w + b))) + cp.norm1(w) / 8
        return cp.Problem(cp.Minimize(loss)), [w, b], {}

    return Split.of(local, 8)


def portfolio():
    """Five desks with $10M and a risk limit each share a position limit of $4M an asset."""
    r = np.random.default_rng(1)
    F, d = r.normal(size=(30, 5)) * 0.1, r.uniform(0.1, 0.3, 30)
    mu = r.uniform(0.02, 0.12, 30) + r.normal(size=(5, 30)) * 0.01

    def local(i, unit=1.0):
        h = cp.Variable(30, name="dollars", nonneg=True)
        risk = cp.norm(cp.hstack([F.T @ h, cp.multiply(d, h)]))
        own = cp.Problem(cp.Maximize(mu[i] @ h), [cp.sum(h) == 1e7 / unit, risk <= (0.07 + 0.02 * i) * 1e7 / unit])
        return own, [], {"limit": h <= 4e6 / 5 / unit}

    return Split.of(local, 5)._replace(judge=Split.of(lambda i: local(i, 1e7), 5), judges_unit=1e7)


def entropy():
    r = np.random.default_rng(2)
    A, p = r.normal(size=(10, 60)), r.dirichlet(np.ones(60))

    def local(i):
        x, s = cp.Variable(10, name="x"), slice(10 * i, 10 * i + 10)
        return (
            cp.Problem(cp.Maximize(cp.sum(cp.entr(x)))),
            [],
            {"moments": A[:, s] @ x == A @ p / 6, "mass": cp.sum(x) == 1 / 6},
        )

    return Split.of(local, 6)


def utility():
    """Network utility maximisation: 40 flows, 20 links of 10 Mbit/s to 10 Gbit/s, in Mbit/s."""
    r = np.random.default_rng(3)
    R = np.zeros((20, 40))
    for j in range(40):
        R[r.choice(20, 3, replace=False), j] = 1
    capacity = r.choice([10.0, 100, 1000, 10000], 20)

    def local(i):
        f = cp.Variable(4, name="rate")
        return cp.Problem(cp.Maximize(cp.sum(cp.log(f)))), [], {"links": R[:, 4 * i : 4 * i + 4] @ f <= capacity / 10}

    return Split.of(local, 10)


def multicommodity():
    r, g = np.random.default_rng(4), nx.grid_2d_graph(4, 4).to_directed()
    A = nx.incidence_matrix(g, oriented=True).toarray()
    cost, capacity = r.uniform(10, 100, 48), r.uniform(300, 600, 48)
    ends, tonnes = [r.choice(16, 2, replace=False) for _ in range(8)], r.uniform(200, 500, 8)

    def local(i):
        f, b = cp.Variable(48, name="flow", nonneg=True), np.zeros(16)
        b[ends[i]] = -tonnes[i], tonnes[i]
        return cp.Problem(cp.Minimize(cost @ f), [A @ f == b]), [], {"capacity": f <= capacity / 8}

    return Split.of(local, 8)


def transport():
    r = np.random.default_rng(5)
    a, b = r.dirichlet(np.ones(30) * 3), r.dirichlet(np.ones(30) * 3)
    C = ((r.uniform(0, 100, (30, 1, 2)) - r.uniform(0, 100, (1, 30, 2))) ** 2).sum(axis=2)

    def local(i):
        P, s = cp.Variable((5, 30), name="plan", nonneg=True), slice(5 * i, 5 * i + 5)
        own = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C[s], P))), [P.sum(axis=1) == a[s]])
        return own, [], {"target": P.sum(axis=0) == b / 6}

    return Split.of(local, 6)


def farmer():
    """Birge and Louveaux's farmer with 9 yield scenarios, one an agent."""

    def local(i):
        t = np.array([2.5, 3, 20]) * (0.8 + 0.05 * i)
        x, buy, sell = (
            cp.Variable(3, name="acres", nonneg=True),
            cp.Variable(2, nonneg=True),
            cp.Variable(4, nonneg=True),
        )
        cost = np.array([150, 230, 260]) @ x + np.array([238, 210]) @ buy - np.array([170, 150, 36, 10]) @ sell
        limits = [
            cp.sum(x) <= 500,
            cp.multiply(t[:2], x[:2]) + buy - sell[:2] >= [200, 240],
            sell[2] + sell[3] <= t[2] * x[2],
            sell[2] <= 6000,
        ]
        return cp.Problem(cp.Minimize(cost / 9), limits), [x], {}

    return Split.of(local, 9)


def localisation():
    """Biswas and Ye's SDP: 8 sensors and 4 anchors in a field of 100 m; an agent has two sensors' ranges."""
    r = np.random.default_rng(6)
    p, anchors = r.uniform(0, 100, (8, 2)), np.array([[0.0, 0], [100, 0], [0, 100], [100, 100]])
    noise = 1 + 0.02 * r.normal(size=(8, 12))

    def local(i):
        Z, terms = cp.Variable((10, 10), name="Z", PSD=True), []
        for s in (2 * i, 2 * i + 1):
            for t, q in enumerate(np.vstack([p, anchors])):
                d, e = np.linalg.norm(p[s] - q), np.zeros(10)
                if 0 < d < 70:
                    e[2 + s] = -1
                    if t < 8:
                        e[2 + t] = 1
                    else:
                        e[:2] = q
                    terms.append(e @ Z @ e - (d * noise[s, t]) ** 2)
        return cp.Problem(cp.Minimize(cp.norm1(cp.hstack(terms))), [Z[:2, :2] == np.eye(2)]), [Z], {}

    return Split.of(local, 4)


def denoising():
    """Isotropic total variation on a 16 x 16 image of grey levels 0..255, in four strips that share a border row."""
    image = np.full((17, 16), 50.0)
    image[3:12, 4:11] = 200
    image += np.random.default_rng(7).normal(size=image.shape) * 20

    def local(i):
        U, own = cp.Variable((5, 16), name="strip"), slice(0, 5 if i == 3 else 4)
        cost = cp.sum_squares(U[own] - image[4 * i : 4 * i + 5][own]) / 2 + 25 * cp.tv(U)
        coupled = {}
        if i > 0:
            coupled[f"seam{i - 1}"] = -U[0] == 0
        if i < 3:
            coupled[f"seam{i}"] = U[4] == 0
        return cp.Problem(cp.Minimize(cost)), [], coupled

    return Split.of(local, 4, "path")


def robust_pca():
    r = np.random.default_rng(8)
    M = r.normal(size=(12, 2)) @ r.normal(size=(2, 8)) + 10 * (r.random((12, 8)) < 0.08)

    def local(i):
        L, s = cp.Variable((12, 8), name="L"), slice(3 * i, 3 * i + 3)
        return cp.Problem(cp.Minimize(cp.normNuc(L) / 4 + cp.sum(cp.abs(M[s] - L[s])) / 12**0.5)), [L], {}

    return Split.of(local, 4)


def power_control():
    """A geometric program, in logarithms by hand: least total watts for an SINR of 2 on 6 radio links."""
    r = np.random.default_rng(9)
    G = r.uniform(0.01, 0.1, (6, 6)) * 1e-7 + np.eye(6) * 1e-7

    def local(i):
        y, others = cp.Variable(6, name="log_watts"), [j for j in range(6) if j != i]
        terms = cp.hstack([y[others] + np.log(G[i, others]), np.log([1e-10])]) - y[i] + np.log(2 / G[i, i])
        return cp.Problem(cp.Minimize(cp.exp(y[i])), [cp.log_sum_exp(terms) <= 0, y[i] <= 0]), [y], {}

    return Split.of(local, 6)


def covariance():
    """Graphical lasso of 8 raw wine measurements, with the rows among 4 agents."""
    from sklearn.datasets import load_wine

    X = load_wine().data[:, :8]
    X = X - X.mean(axis=0)

    def local(i):
        S, rows = cp.Variable((8, 8), name="precision", PSD=True), X[i::4]
        cost = cp.trace(rows.T @ rows / len(X) @ S) + (0.05 * cp.sum(cp.abs(S)) - cp.log_det(S)) / 4
        return cp.Problem(cp.Minimize(cost)), [S], {}

    return Split.of(local, 4)


def chebyshev():
    """The largest ball in a polytope whose 100 faces are held by 5 agents."""
    r = np.random.default_rng(10)
    A, b = r.normal(size=(100, 10)), r.uniform(5, 50, 100)

    def local(i):
        c, radius, s = cp.Variable(10, name="centre"), cp.Variable(name="radius"), slice(i, None, 5)
        return (
            cp.Problem(cp.Maximize(radius / 5), [A[s] @ c + radius * np.linalg.norm(A[s], axis=1) <= b[s]]),
            [c, radius],
            {},
        )

    return Split.of(local, 5)


GALLERY = (lasso, quantile, huber, svm, logistic, portfolio, entropy, utility,
           multicommodity, transport, farmer, localisation, denoising, robust_pca,
           power_control, covariance, chebyshev)  # fmt: skip
