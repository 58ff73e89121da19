"""LibEMG's features and scikit-learn's LDA, paced. Each input line asks for a span of windows."""

import importlib.util
import json
import sys
import time
from pathlib import Path

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis


def feature_extractor():
    """Loaded alone, because importing the package also loads its GUI and its device libraries."""
    path = Path(importlib.util.find_spec("libemg").origin).with_name("feature_extractor.py")
    spec = importlib.util.spec_from_file_location("libemg_features", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.FeatureExtractor()


def fitted(x, y, shrinkage):
    """The scaling is folded into the weights, so that it costs nothing in a decision."""
    mean, spread = x.mean(axis=0), x.std(axis=0) + 1e-12
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=shrinkage).fit((x - mean) / spread, y)
    lda.coef_ /= spread
    lda.intercept_ -= lda.coef_ @ mean
    return lda


def main(path):
    given = dict(np.load(path))
    samples, length, step_s = given["samples"].astype(float), given["length"], given["step_s"]
    lda = fitted(given["x"].astype(float), given["y"], float(given["shrinkage"]))
    extractor = feature_extractor()

    def decide(end):
        window = np.ascontiguousarray(samples[end - length : end].T)[None]
        began = time.perf_counter()
        x = extractor.extract_features(
            ["MAV", "ZC", "SSC", "WL", "AR"], window, {"AR_order": 6}, array=True
        )
        best = lda.predict_proba(x).argmax()
        return time.perf_counter() - began, x[0], lda.classes_[best]

    decide(length)
    print("ready", flush=True)
    for line in sys.stdin:
        results, start = [], time.perf_counter()
        for step, end in enumerate(json.loads(line), 1):
            time.sleep(max(0, start + step * step_s - time.perf_counter()))
            results.append(decide(end))
        print(json.dumps([(s, x.tolist(), str(label)) for s, x, label in results]), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
