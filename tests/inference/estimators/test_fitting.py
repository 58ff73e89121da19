import subprocess
import sys

import numpy as np
import onnx
import pytest
from scipy.special import softmax
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from acqd.errors import UserError
from acqd.inference.estimators import EstimatorSettings, Graph, Layout, fit_estimator
from acqd.inference.estimators.examples import Examples
from acqd.settings import validate

QUICK = {
    "lda": {},
    "qda": {},
    "naive-bayes": {},
    "tree": {},
    "forest": {"trees": 10},
    "knn": {"weighting": "inverse-squared"},
    "svm": {"kernel": "cubic"},
    "mlp": {"epochs": 40},
    "firnn": {"hidden": [3]},
}


def clouds(count=240, classes=3, features=6, seed=0):
    """Overlapping classes, with features on very different scales."""
    rng = np.random.default_rng(seed)
    y = np.arange(count) % classes
    centres = np.random.default_rng(9).normal(size=(classes, features)) * 1.5
    x = (centres[y] + rng.normal(size=(count, features))) * np.logspace(-3, 3, features)
    return x.astype(np.float32), y


def fitted(x, y, table, **more):
    return Graph(fit_estimator(EstimatorSettings(**table), x, y, **more))


def standardised(x, *others):
    return [((part - x.mean(axis=0)) / x.std(axis=0)).astype(np.float32) for part in (x, *others)]


def inverse_squared(distances):
    return distances**-2.0


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize(
    ("table", "reference"),
    [
        ({"shrinkage": 0}, LinearDiscriminantAnalysis(solver="lsqr")),
        ({"shrinkage": 0.3}, LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.3)),
        ({"kind": "naive-bayes"}, GaussianNB()),
        ({"kind": "tree", "splits": 5}, DecisionTreeClassifier(max_leaf_nodes=6, random_state=0)),
        ({"kind": "knn"}, KNeighborsClassifier(10)),
        ({"kind": "knn", "neighbours": 1}, KNeighborsClassifier(1)),
        ({"kind": "knn", "weighting": "inverse"}, KNeighborsClassifier(10, weights="distance")),
        (
            {"kind": "knn", "weighting": "inverse-squared"},
            KNeighborsClassifier(10, weights=inverse_squared),
        ),
        (
            {"kind": "mlp", "hidden": [7], "epochs": 10, "penalty": 0, "learning_rate": 0.01},
            MLPClassifier(
                (7,),
                "logistic",
                alpha=0,
                batch_size=24,
                learning_rate_init=0.01,
                max_iter=10,
                random_state=0,
            ),
        ),
    ],
)
def test_scores_are_scikit_learns_probabilities(table, reference, classes):
    (x, y), (new, _) = clouds(classes=classes), clouds(classes=classes, seed=1)
    z, new_z = standardised(x, new)
    expected = reference.fit(z, y).predict_proba(new_z)
    np.testing.assert_allclose(fitted(x, y, table).run(new), expected, atol=2e-3)


def test_forest_scores_are_scikit_learns():
    (x, y), (new, _) = clouds(), clouds(seed=1)
    z, new_z = standardised(x, new)
    forest = RandomForestClassifier(10, max_leaf_nodes=256, random_state=0).fit(z, y, np.ones(240))
    scores = fitted(x, y, {"kind": "forest", "trees": 10}).run(new)
    np.testing.assert_allclose(scores, forest.predict_proba(new_z), atol=1e-5)


@pytest.mark.parametrize("features", [6, 60])  # fewer and more than a class has examples
def test_qda_gives_the_posterior_of_its_normal_distributions(features):
    from scipy.stats import multivariate_normal

    rng = np.random.default_rng(0)
    x, new, y = rng.normal(size=(90, features)), rng.normal(size=(50, features)), np.arange(90) % 3
    z, new_z = standardised(x, new)
    densities = []
    for own in (z[y == number] for number in range(3)):
        spread = np.cov(own.T, bias=True)
        spread = 0.5 * spread + 0.5 * np.trace(spread) / features * np.eye(features)
        densities.append(multivariate_normal(own.mean(axis=0), spread).logpdf(new_z))
    scores = fitted(x, y, {"kind": "qda", "shrinkage": 0.5}).run(new)
    np.testing.assert_allclose(scores, softmax(densities, axis=0).T, atol=1e-3)


def test_lda_with_more_features_than_examples():
    rng = np.random.default_rng(0)
    x, new, y = rng.normal(size=(30, 80)), rng.normal(size=(50, 80)), np.arange(30) % 3
    z, new_z = standardised(x, new)
    reference = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.5).fit(z, y)
    scores = fitted(x, y, {"shrinkage": 0.5}).run(new)
    np.testing.assert_allclose(scores, reference.predict_proba(new_z), atol=1e-3)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize(
    ("kernel", "options"),
    [
        ("linear", {"kernel": "linear", "C": 1 / 6}),
        ("quadratic", {"kernel": "poly", "degree": 2}),
        ("cubic", {"kernel": "poly", "degree": 3}),
        ("gaussian", {"kernel": "rbf"}),
    ],
)
def test_svm_scores_follow_the_worst_one_against_one_margin(kernel, options, classes):
    (x, y), (new, _) = clouds(classes=classes), clouds(classes=classes, seed=1)
    z, new_z = standardised(x, new)
    reference = SVC(gamma=1 / 6, coef0=1, decision_function_shape="ovo", **options).fit(z, y)
    margins = np.zeros((len(new), classes, classes))
    pairs = reference.decision_function(new_z)
    margins[:, *np.triu_indices(classes, 1)] = -pairs[:, None] if classes == 2 else pairs
    margins = margins - margins.transpose(0, 2, 1) + 1e9 * np.eye(classes)
    scores = fitted(x, y, {"kind": "svm", "kernel": kernel}).run(new)
    np.testing.assert_allclose(scores, softmax(1.5 * margins.min(axis=2), axis=1), atol=5e-3)
    assert np.mean(scores.argmax(axis=1) == reference.predict(new_z)) > 0.98


@pytest.mark.parametrize(
    ("table", "reference"),
    [
        ({"kind": "svr"}, SVR(gamma=1 / 6)),
        ({"kind": "svr", "kernel": "linear"}, SVR(kernel="linear", C=1 / 6)),
        ({"kind": "ridge"}, Ridge()),
        ({"kind": "knn"}, KNeighborsRegressor(10)),
        ({"kind": "tree", "splits": 5}, DecisionTreeRegressor(max_leaf_nodes=6, random_state=0)),
        (
            {"kind": "forest", "trees": 5, "splits": 3},
            RandomForestRegressor(5, max_leaf_nodes=4, max_features="sqrt", random_state=0),
        ),
    ],
)
def test_regression_is_scikit_learns_in_the_targets_own_unit(table, reference):
    z, new_z = standardised(x := clouds()[0], new := clouds(seed=1)[0])
    angle = 90 + 20 * np.sin(z[:, 0].astype(float)) + 5 * z[:, 3]
    reference.fit(z, (angle - angle.mean()) / angle.std(), *[np.ones(240)] * ("trees" in table))
    expected = reference.predict(new_z) * angle.std() + angle.mean()
    np.testing.assert_allclose(fitted(x, angle, table).run(new)[:, 0], expected, atol=0.1)


@pytest.mark.parametrize("kind", ["svr", "ridge", "mlp", "knn", "tree", "forest"])
def test_several_targets_of_which_one_is_constant(kind):
    x = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    targets = np.column_stack([100 * x[:, 0], np.full(200, 7.0), x[:, 1]])
    values = fitted(x, targets, {"kind": kind, **QUICK.get(kind, {})}).run(x)
    assert (np.sqrt(np.mean((values - targets) ** 2, axis=0)) < [15, 1e-6, 0.15]).all()


def test_pca_is_taken_of_each_frame():
    (x, y), (new, _) = clouds(), clouds(seed=1)
    z, new_z = standardised(x, new)
    frames = [(PCA(2).fit(z[:, part]), part) for part in (slice(0, 3), slice(3, 6))]
    z, new_z = (np.hstack([pca.transform(v[:, part]) for pca, part in frames]) for v in (z, new_z))
    expected = LinearDiscriminantAnalysis(solver="lsqr").fit(z, y).predict_proba(new_z)
    scores = fitted(x, y, {"pca": 2, "shrinkage": 0}, layout=Layout(2)).run(new)
    np.testing.assert_allclose(scores, expected, atol=1e-3)


@pytest.mark.parametrize("kind", QUICK)
class TestEveryClassifier:
    def test_learns_and_repeats_to_the_byte(self, kind):
        (x, y), (new, answers) = clouds(), clouds(seed=1)
        settings = EstimatorSettings(kind=kind, **QUICK[kind])
        first, second = (fit_estimator(settings, x, 3 * y + 2, layout=Layout(2)) for _ in "12")
        assert first == second
        onnx.checker.check_model(first, full_check=True)
        scores = Graph(first).run(new)
        assert np.mean(scores.argmax(axis=1) == answers) > 0.85
        np.testing.assert_allclose(Graph(first).run(new[200:201]), scores[200:201], atol=1e-4)

    @pytest.mark.parametrize("y", [[4] * 6, [0, 1], [0] * 9 + [1], [0, 0, 1, 1, 2, 3]])
    @pytest.mark.parametrize("spread", [0, 1])
    def test_copes_with_tiny_classes_and_constant_features(self, kind, y, spread):
        x = 5 + spread * np.random.default_rng(0).normal(size=(len(y), 4)) * [1, 0, 1, 1]
        graph = fitted(x, np.array(y), {"kind": kind, "pca": 3, **QUICK[kind]}, layout=Layout(2))
        wild = [[np.nan] * 4, [np.inf, -np.inf, 0, 0], [3e38, -3e38, 3e38, 1]]
        scores = graph.run(np.vstack([x, wild]))
        assert scores.shape == (len(y) + 3, len(set(y)))
        assert ((scores >= 0) & (scores <= 1)).all()

    def test_weights_move_the_boundary(self, kind):
        y = np.arange(300) % 2
        x = np.random.default_rng(0).normal(size=(300, 2)).round(0)
        table = {"kind": kind, **QUICK[kind]} | ({"weighting": "equal"} if kind == "knn" else {})
        shares = [
            fitted(x, y, table, weights=weights).run(x).argmax(axis=1).mean()
            for weights in (1 + 9 * (1 - y), 1 + 9 * y)
        ]
        assert shares[0] < 0.15 < 0.85 < shares[1]


def test_a_missing_feature_counts_as_its_mean():
    x, y = clouds()
    x[::7, 2] = np.nan
    filled = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    graph = fitted(x, y, {})
    np.testing.assert_allclose(graph.run(x), graph.run(filled), atol=1e-5)


def examples_of(y, groups):
    ones = np.ones(len(y))
    return Examples(np.arange(len(y))[:, None], y, ones, groups, ones > 0, Layout())


def test_thinning_bounds_the_examples_and_spares_rare_classes():
    y = np.repeat([0, 1, 2], [5000, 7, 3000])
    assert np.bincount(examples_of(y, y).thinned(207).y).tolist() == [100, 7, 100]
    x, y = clouds(3000)
    small = fit_estimator(EstimatorSettings(kind="knn", max_examples=100), x, y)
    assert len(small) < x.nbytes / 8


def test_validation_holds_out_whole_trials_but_never_a_whole_class():
    groups = np.repeat(np.arange(11), 20)
    y = np.where(groups == 10, 2, groups % 2)
    held = examples_of(y, groups).held_out(0.2, np.random.default_rng(0))
    assert sorted(np.bincount(groups, held)) == [0] * 8 + [4, 20, 20]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "lda", "kernel": "cubic"}, "kernel is for svm, svr, not for lda"),
        ({"kind": "firnn", "hidden": [7, 7]}, "one hidden layer"),
        ({"kind": "conv-lstm", "ensemble": [["gyros"]]}, "Did you mean gyro"),
        ({"kind": "knn", "neighbors": 3}, "Did you mean neighbours"),
    ],
)
def test_wrong_settings_are_explained(table, message):
    with pytest.raises(UserError, match=message):
        validate(EstimatorSettings, table, "recipe.toml", key="estimator")


def test_the_kind_must_suit_labels_or_values():
    x, y = clouds()
    with pytest.raises(UserError, match="gives labels"):
        fitted(x, y.astype(float), {"kind": "svm"})
    with pytest.raises(UserError, match="gives values"):
        fitted(x, y, {"kind": "svr"})


def test_bytes_that_are_no_graph_are_refused():
    with pytest.raises(ValueError, match="cannot be loaded"):
        Graph(b"not a graph")


def test_the_live_worker_need_not_load_the_training_libraries():
    heavy = "{'sklearn', 'torch', 'onnx'}"
    code = f"import sys, acqd.inference.estimators; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
