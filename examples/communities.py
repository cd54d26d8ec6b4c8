"""
Communities, and how many rows they need
========================================

Plan a study of 24 features in independent groups of four, simulate it, and classify by the groups.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

from sqda import CommunityBayes
from sqda.classifiers import find_communities
from sqda.data import nonparanormal
from sqda.explain.plots import plot_communities
from sqda.theory_checks import rows_needed

# %%
# Within a group the features have a correlation of 0.4 in one class, and −0.25 in the other. How
# many rows a class find all six groups, 95 times in 100?

n = rows_needed(p=24, size=4, rho=[0.4, -0.25])
print(n, "rows a class")

# %%
# That is an approximation, so try it: at that size, and at half of it.

truth = np.arange(24).reshape(6, 4).tolist()
covariances = [np.kron(np.eye(6), rho + (1 - rho) * np.eye(4)) for rho in (0.4, -0.25)]
rng = np.random.default_rng(0)


def draw(rows: int) -> tuple[np.ndarray, np.ndarray]:
    return nonparanormal(np.zeros((2, 24)), covariances, [rows, rows], seed=rng)


recovered = {}
for rows in (n // 2, n):
    found = [find_communities(*draw(rows), n_communities=6, linkage="single") for _ in range(100)]
    recovered[rows] = np.mean([[c.tolist() for c in groups] == truth for groups in found])
    print(f"{rows} rows: {recovered[rows]:.0%} exactly right")

# %%
# A real study does not know the number of groups. ``significance`` cuts the tree where chance would
# rarely have merged two. Community Bayes then fits a classifier to each group, which has far fewer
# parameters to estimate than one classifier for all the features.

train, test = draw(n), draw(5000)
whole = QuadraticDiscriminantAnalysis()
model = CommunityBayes(whole, significance=0.05, linkage="single").fit(*train)
errors = 1 - model.score(*test), 1 - whole.fit(*train).score(*test)
print(f"{len(model.communities_)} communities: error {errors[0]:.3f}, against {errors[1]:.3f}")

figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
ax = plot_communities(model, ax)
