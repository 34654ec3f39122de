"""Batches in the form that their users write them.

Each function takes a NumPy generator and a batch size, and returns the keywords of `Problem`, or of `qp`.
A field without a batch axis is shared.
"""

import numpy as np

INF = np.inf


def efficiency(r, B, units=400, inputs=3, outputs=2):
    """Data envelopment analysis: the matrices differ in one column."""
    X = r.lognormal(3, 0.6, (inputs, units))
    Y = np.exp(r.dirichlet(np.ones(inputs), outputs) @ np.log(X) - r.exponential(0.3, (outputs, units)))
    who = np.arange(B) % units
    first = np.c_[-X.T[who], np.zeros((B, outputs))]
    A = np.concatenate([first[..., None], np.broadcast_to(np.r_[X, -Y], (B, inputs + outputs, units))], 2)
    return dict(c=np.eye(units + 1)[0], A=A, row_upper=np.c_[np.zeros((B, inputs)), -Y.T[who]], lower=0.0)


def hull(r, B, points=300, dim=6):
    """The lower convex hull of a cloud, at many places."""
    V = r.normal(size=(dim, points))
    b = np.c_[r.dirichlet(np.full(points, 0.02), B) @ V.T, np.ones(B)]
    return dict(
        c=(V**2).sum(0) + r.normal(size=points),
        A=np.r_[V, np.ones((1, points))],
        row_lower=b,
        row_upper=b,
        lower=0.0,
    )


def transport(r, B, k=14):
    u, v = r.random((2, B, k, 2))
    b = np.c_[r.dirichlet(np.ones(k), B), r.dirichlet(np.ones(k), B)]
    return dict(
        c=((u[:, :, None] - v[:, None]) ** 2).sum(-1).reshape(B, -1),
        row_lower=b,
        row_upper=b,
        lower=0.0,
        A=np.r_[np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))],
    )


def path(r, B, k=5):
    """Shortest paths across a grid."""
    arcs = [(i, i + 1) for i in range(k * k) if i % k < k - 1] + [(i, i + k) for i in range(k * k - k)]
    A, b = np.zeros((k * k, len(arcs))), np.zeros(k * k)
    for j, (tail, head) in enumerate(arcs):
        A[tail, j], A[head, j] = 1, -1
    b[0], b[-1] = 1, -1
    return dict(c=r.lognormal(0, 0.6, (B, len(arcs))), A=A, row_lower=b, row_upper=b, lower=0.0, upper=1.0)


def knapsack(r, B, items=100, limits=3):
    W = r.uniform(3, 8, (limits, items))
    return dict(c=-r.uniform(1, 10, (B, items)), A=W, row_upper=0.3 * W.sum(1), lower=0.0, upper=1.0)


def quantile(r, B, points=80, terms=4):
    """Quantile regression as textbooks write it, with two slacks for each point."""
    X = np.concatenate([np.ones((B, points, 1)), r.normal(size=(B, points, terms - 1))], 2)
    y, eye = X.sum(2) + r.standard_t(3, (B, points)), np.broadcast_to(np.eye(points), (B, points, points))
    return dict(
        c=np.r_[np.zeros(terms), np.repeat([0.7, 0.3], points)],
        A=np.concatenate([X, eye, -eye], 2),
        row_lower=y,
        row_upper=y,
        lower=np.r_[np.full(terms, -INF), np.zeros(2 * points)],
    )


def centre(r, B, dim=3, faces=150):
    N = r.normal(size=(B, faces, dim))
    return dict(
        c=-np.eye(dim + 1)[-1],
        A=np.concatenate([N, np.linalg.norm(N, axis=2, keepdims=True)], 2),
        row_upper=r.uniform(1, 2, (B, faces)),
    )


def support(r, B, dim=6, faces=200):
    return dict(c=r.normal(size=(B, dim)), A=r.normal(size=(faces, dim)), row_upper=r.uniform(1, 2, faces))


def game(r, B, k=20):
    A = np.concatenate(
        [
            np.concatenate([r.normal(size=(B, k, k)), -np.ones((B, k, 1))], 2),
            np.broadcast_to(np.r_[np.ones(k), 0], (B, 1, k + 1)),
        ],
        1,
    )
    return dict(
        c=-np.eye(k + 1)[-1],
        A=A,
        row_lower=np.eye(k + 1)[-1],
        row_upper=np.r_[np.full(k, INF), 1],
        lower=np.r_[np.zeros(k), -INF],
    )


def sweep(r, B, products=90, resources=60, varying=3):
    """One production plan, while a few of its supplies vary."""
    A = r.uniform(0.5, 2, (resources, products)) * (r.random((resources, products)) < 0.07)
    supply = np.tile(r.uniform(5, 15, resources), (B, 1))
    supply[:, :varying] *= r.uniform(0.5, 1.5, (B, varying))
    return dict(c=-r.uniform(1, 3, products), A=A, row_upper=supply, lower=0.0, upper=10.0)


def network(r, species=72, reactions=95, exchanges=20):
    """The constraints of a random metabolic network in a steady state."""
    S = np.zeros((species, reactions))
    S[3 * np.arange(exchanges) % species, np.arange(exchanges)] = -1
    for column in S.T[exchanges:]:
        involved = r.choice(species, r.integers(2, 6), replace=False)
        column[involved] = r.choice([-2, -1, -1, 1, 1, 2], len(involved))
    lower = np.where(np.arange(reactions) < exchanges, -10.0, -1000.0) * (r.random(reactions) < 0.6)
    return dict(A=S, row_lower=0.0, row_upper=0.0, lower=lower, upper=1000.0)


def safety(r, B, n=7, m=30):
    """The nearest safe input to a wanted one."""
    return dict(
        P=np.eye(n),
        q=-2 * r.normal(size=(B, n)),
        A=r.normal(size=(B, m, n)),
        row_upper=r.uniform(0.1, 3, (B, m)),
        lower=-2.0,
        upper=2.0,
    )


def dense(r, B, n=20, m=40):
    F = r.normal(size=(B, n, n))
    return dict(
        P=F @ F.mT / n + 0.01 * np.eye(n),
        q=r.normal(size=(B, n)),
        A=r.normal(size=(B, m, n)),
        row_upper=r.uniform(0.1, 2, (B, m)),
    )


def control(r, B, steps=15):
    """Condensed predictive control of two coupled masses, from many states."""
    F = np.eye(4) + 0.2 * np.array([[0, 1, 0, 0], [-2, -0.3, 1, 0], [0, 0, 0, 1], [1, 0, -2, -0.3]])
    powers = [np.linalg.matrix_power(F, k) for k in range(steps + 1)]
    G = np.block([[0.2 * powers[i - j][:, 1::2] * (j <= i) for j in range(steps)] for i in range(steps)])
    free = r.uniform(-0.8, 0.8, (B, 4)) @ np.concatenate(powers[1:]).T
    return dict(
        P=G.T @ G + 0.05 * np.eye(2 * steps),
        q=free @ G,
        A=G[1::2],
        row_lower=-1.2 - free[:, 1::2],
        row_upper=1.2 - free[:, 1::2],
        lower=-1.0,
        upper=1.0,
    )


def portfolio(r, B, assets=40):
    R = (
        r.normal(size=(B, 120, 3)) @ r.normal(size=(B, 3, assets)) * 0.006
        + r.normal(size=(B, 120, assets)) * 0.01
    )
    return dict(
        P=R.mT @ R / 120,
        q=-0.05 * R.mean(1),
        A=np.ones((1, assets)),
        row_lower=1.0,
        row_upper=1.0,
        lower=0.0,
        upper=0.1,
    )


def unmixing(r, B, bands=200, members=8):
    E = np.abs(np.cumsum(r.normal(size=(bands, members)), 0)) / 10
    pixels = r.dirichlet(np.full(members, 0.3), B) @ E.T + 0.02 * r.normal(size=(B, bands))
    return dict(P=E.T @ E, q=-pixels @ E, A=np.ones((1, members)), row_lower=1.0, row_upper=1.0, lower=0.0)


def plant(r, B, states=4, inputs=2, steps=15, own=False):
    """Predictive control with the states as variables. With `own`, each problem has its own dynamics."""
    shape, nx = (B,) * own, (steps + 1) * states
    F = np.eye(states) + 0.1 * r.normal(size=(*shape, states, states)) / np.sqrt(states)
    G = 0.3 * r.normal(size=(*shape, states, inputs))
    A = np.concatenate(
        [np.eye(nx) - np.kron(np.eye(steps + 1, k=-1), F), -np.kron(np.eye(steps + 1, steps, k=-1), G)], -1
    )
    b = np.c_[r.uniform(-1, 1, (B, states)), np.zeros((B, nx - states))]
    limit = np.r_[np.full(nx, 10.0), np.full(steps * inputs, 0.5)]
    return dict(
        P=np.diag(np.where(limit > 1, 1.0, 0.1)),
        q=0 * limit,
        A=A,
        row_lower=b,
        row_upper=b,
        lower=-limit,
        upper=limit,
    )


def soft(r, B, n=7, m=100):
    """A safety filter in which every row has a slack with a price."""
    return dict(
        P=np.diag(np.r_[np.ones(n), np.zeros(m)]),
        q=np.c_[r.normal(size=(B, n)), np.full((B, m), 100.0)],
        A=np.concatenate([r.normal(size=(B, m, n)), np.broadcast_to(-np.eye(m), (B, m, m))], 2),
        row_upper=r.uniform(-0.2, 2, (B, m)),
        lower=np.r_[np.full(n, -INF), np.zeros(m)],
    )


def lasso(r, B, points=60, terms=20):
    """With variables for the residuals and for the absolute values."""
    X, eye, zeros = r.normal(size=(points, terms)), np.eye(terms), np.zeros((terms, points))
    y = (r.normal(size=(B, terms)) * (r.random((B, terms)) < 0.3)) @ X.T + 0.5 * r.normal(size=(B, points))
    return dict(
        P=np.diag(np.r_[np.zeros(2 * terms), np.ones(points)]),
        q=r.uniform(2, 10, (B, 1)) * np.r_[np.zeros(terms), np.ones(terms), np.zeros(points)],
        A=np.block([[X, zeros.T, -np.eye(points)], [eye, -eye, zeros], [-eye, -eye, zeros]]),
        row_lower=np.c_[y, np.full((B, 2 * terms), -INF)],
        row_upper=np.c_[y, np.zeros((B, 2 * terms))],
    )


def storage(r, B, hours=24):
    """A battery with its charge as variables, and every bound written as a row."""
    eye, n = np.eye(hours), 3 * hours
    price = 50 + 20 * np.sin(np.arange(hours) / 3.8) + r.normal(0, 8, (B, hours))
    b = r.uniform(0.5, 3.5, (B, 1)) * eye[0]
    rest = np.tile(np.r_[np.ones(2 * hours), np.full(hours, 4.0), np.zeros(n)], (B, 1))
    return dict(
        c=np.c_[price + 1, 1 - price, 0 * price],
        A=np.r_[np.c_[-0.95 * eye, eye / 0.95, eye - np.eye(hours, k=-1)], np.eye(n), -np.eye(n)],
        row_lower=np.c_[b, rest - INF],
        row_upper=np.c_[b, rest],
    )


def long_quantile(r, B, points=1000, terms=5):
    """Quantile regression of many responses on one design."""
    p = quantile(r, 1, points, terms)
    y = p["A"][0, :, :terms].sum(1) + r.standard_t(3, (B, points))
    return p | dict(A=p["A"][0], row_lower=y, row_upper=y)


LP = dict(
    efficiency=(efficiency, 2048),
    hull=(hull, 2048),
    transport=(transport, 2048),
    path=(path, 8192),
    path12=(lambda r, B: path(r, B, 12), 512),
    knapsack=(knapsack, 2048),
    quantile=(quantile, 512),
    centre=(centre, 8192),
    support=(support, 8192),
    game=(game, 8192),
)
QP = dict(
    safety=(safety, 8192),
    dense=(dense, 8192),
    control=(control, 8192),
    portfolio=(portfolio, 2048),
    unmixing=(unmixing, 8192),
)
MODELS = dict(
    plant=(plant, 4096),
    large_plant=(lambda r, B: plant(r, B, 12, 4, 10), 1024),
    own_plant=(lambda r, B: plant(r, B, own=True), 512),
    soft=(soft, 1024),
    lasso=(lasso, 2048),
    storage=(storage, 2048),
    long_quantile=(long_quantile, 32),
)
