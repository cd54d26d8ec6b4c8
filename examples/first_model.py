"""
A first model and its graph
===========================

Classify tumours by 30 measurements, and see which of their 435 pairs the classifier needs.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from sqda import AutoSQDA
from sqda.explain import edge_stability, interactions
from sqda.explain.plots import plot_edge_curve, plot_network

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

# %%
# ``AutoSQDA`` chooses every option by cross-validation. Its ``gap_`` bounds how far the fit is from
# the exact optimum.

model = AutoSQDA().fit(X_train, y_train)
print(f"{model.graph()}, duality gap {model.gap_:.0e}")

# %%
# An edge joins two features that still depend on each other, within a class, once all the others
# are known. With no edges the model is naive Bayes. The search keeps its sparser and denser models,
# and ``select`` takes one without fitting again.

errors = {}
for most in (0, 40, 435):
    errors[most] = 1 - model.select(max_edges=most).score(X_test, y_test)
    print(f"at most {most} edges: test error {errors[most]:.3f}")

# %%
# The picture shows the default's choice: the sparsest model that predicts nearly as well as any.

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 6), width_ratios=(3, 2), layout="constrained"
)
plot_network(model, ax=left).set_title(f"The strongest 40 of {len(interactions(model))} edges")
plot_edge_curve(model, ax=right).set_box_aspect(1)
figure.savefig("first-model.png", dpi=130)

# %%
# Other rows would give other edges. Stability is an edge's share of the fits to random halves of
# the rows; read only those near 1.

small = model.select(max_edges=40)
stability = edge_stability(small, X_train, y_train)
edges = interactions(small, by_class=False, stability=stability)
print(edges.drop(columns="strength").head().round(2).to_string(index=False))
