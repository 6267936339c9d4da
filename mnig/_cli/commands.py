"""`mnig cluster`, `fit`, `predict`, `impute` and `summary`."""

import io
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

import mnig
from mnig._base.checks import Array, positive, require
from mnig._cli import arguments
from mnig._cli.choosing import Chosen, choose
from mnig._cli.picture import draw
from mnig._io.files import require_writable
from mnig._io.tables import writing

Result = tuple[list[str], dict[str, Any]]  # paragraphs for a person, and the same for a script


def _check_paths(args: Namespace) -> None:
    """Find every reason why an output could not be written, before any work is done."""
    inputs = {name: vars(args).get(key) for name, key in (("FILE", "file"), ("FIT.npz", "fit"))}
    outputs = {f"--{key}": vars(args).get(key) for key in ("output", "save", "plot", "checkpoint")}
    paths = {name: path for name, path in (inputs | outputs).items() if path is not None}
    for (one, a), (other, b) in combinations(paths.items(), 2):
        both_exist = os.path.exists(a) and os.path.exists(b)
        if os.path.samefile(a, b) if both_exist else os.path.realpath(a) == os.path.realpath(b):
            raise ValueError(f"{other} is the same file as {one}, {a}. Give it another name.")
    for name in paths.keys() & outputs.keys():
        require_writable(paths[name])
    writing.format_of(args.output)
    if vars(args).get("labels_only") and not args.output and args.command != "predict":
        raise ValueError("--labels-only needs --output.")
    if args.plot:
        kinds = require("matplotlib.figure", "plot").Figure().canvas.get_supported_filetypes()
        if Path(args.plot).suffix[1:].lower() not in kinds:
            raise ValueError(f"--plot {args.plot} must end in .png, .pdf or .svg.")


def _clusters(fit: Any, args: Namespace) -> Any:
    """The result with as many clusters as the flags ask for."""
    merge, count = vars(args).get("merge"), vars(args).get("n_clusters")
    if isinstance(fit, mnig.Clusters):
        if merge is not None:
            raise ValueError(f"{args.fit} is from `mnig cluster`, so use --clusters, not --merge.")
        return fit if count is None else fit.cut(count)
    if count is not None:
        raise ValueError(f"{args.fit} is from `mnig fit`, so use --merge, not --clusters.")
    merge = fit.metadata.get("merge") if merge is None else merge
    if merge in (None, "none"):
        return fit
    # Fewer components than were asked for need no merging, and should not waste the fit.
    return fit.merge(None if merge == "auto" else min(int(str(merge)), fit.n_components))


def _describe(fit: Any, clusters: Any, as_json: bool) -> Result:
    if isinstance(clusters, mnig.Clusters):
        own = {
            name: getattr(clusters, name)
            for name in ("n_clusters", "columns", "agreement", "support", "notes")
        }
        return [str(clusters)], own | {"clusters": _records(clusters.summary().reset_index())}
    paragraphs, model = [str(fit)], fit.model
    fields = ("n_components", "structure", "skew", "criterion", "columns", "loglik", "bic")
    data = {name: getattr(fit, name) for name in (*fields, "converged", "notes")}
    data["components"] = [
        {"weight": weight, "mean": part.mean().tolist()}
        | {
            k: np.asarray(getattr(part, k)).tolist()
            for k in ("mu", "beta", "gamma", "delta", "dispersion")
        }
        for weight, part in zip(model.weights, model.components, strict=True)
    ]
    if as_json:
        data["selection"] = _records(fit.selection)
    if clusters is not fit:
        paragraphs.append(str(clusters))
        data["populations"] = clusters.members
    return paragraphs, data


def _records(table: Any) -> list[dict[str, Any]]:
    return json.loads(table.to_json(orient="records", double_precision=15))


def _quietly_fit(X: Any, **options: Any) -> mnig.Fit:
    with warnings.catch_warnings():  # the report repeats them
        warnings.simplefilter("ignore", mnig.ConvergenceWarning)
        return mnig.fit(X, **{k: v for k, v in options.items() if v is not None})


def _assign(args: Namespace, fit: Any, clusters: Any, chosen: Chosen) -> Result:
    """Label the rows, and write what was asked for."""
    X = chosen.X
    to_screen = args.command == "predict" and not (args.output or args.json)
    if args.output or to_screen:
        probabilities = clusters.predict_proba(X)
        labels: Array = probabilities.argmax(axis=1)
        sheet = None if args.labels_only else chosen.sheet
        writing.write_table(args.output, sheet, chosen.complete, probabilities)
    else:
        labels = clusters.predict(X) if args.command == "predict" else clusters.labels

    sizes = np.bincount(labels, minlength=getattr(clusters, "n_clusters", None) or fit.n_components)
    lines = ["Rows in each cluster: " + ", ".join(f"{size:,}" for size in sizes)]
    data: dict[str, Any] = {"sizes": sizes.tolist()}
    if args.json and args.command == "predict":
        found = iter(labels.tolist())
        data["labels"] = [next(found) if known else None for known in chosen.complete]
    if chosen.truth is not None:
        truth, present = chosen.truth
        data["ari"] = mnig.adjusted_rand_index(labels[present], truth[present])
        data["scored"] = int(present.sum())
        some = f", on the {present.sum():,} rows of {len(X):,} that have one" * (not present.all())
        lines.append(f"Adjusted Rand index with {args.truth}: {data['ari']:.3f}{some}")
    if args.plot:
        lines += draw(
            args.plot, clusters if isinstance(clusters, mnig.Clusters) else fit, X, labels
        )
    return ["\n".join(lines)], data


def _new(args: Namespace) -> list[Result]:
    """`mnig cluster` and `mnig fit`."""
    if vars(args).get("merge") == 0:
        raise ValueError("--merge must be at least 1.")
    cofactor = None if args.arcsinh is None else positive("--arcsinh", args.arcsinh)
    _check_paths(args)
    chosen = choose(args, None, cofactor)
    if not args.json:
        print(chosen.describe()[0][0], end="\n\n", flush=True)
    fit: Any
    if args.command == "cluster":
        options = {name: getattr(args, name) for name in ("n_jobs", "progress", "rng")}
        fit = mnig.cluster(chosen.X, args.n_clusters, **options)
    else:
        options = {name: getattr(args, name) for name in arguments.PASSED_ON}
        missing = "model" if args.missing == "keep" else "raise"
        fit = _quietly_fit(chosen.X, init=chosen.init, missing=missing, **options)
        fit.metadata["merge"] = args.merge
    fit.metadata.update(chosen.metadata(), arcsinh=cofactor)
    if args.save:
        fit.save(args.save)
    clusters = _clusters(fit, args)
    return [
        ([], chosen.describe()[1]),
        _describe(fit, clusters, args.json),
        _assign(args, fit, clusters, chosen),
    ]


def _predict(args: Namespace) -> list[Result]:
    _check_paths(args)
    fit = mnig.load(args.fit)
    chosen = choose(args, fit, fit.metadata.get("arcsinh"))
    fit._study.missing |= args.missing == "keep"
    return [chosen.describe(), _assign(args, fit, _clusters(fit, args), chosen)]


def _impute(args: Namespace) -> list[Result]:
    if args.draws == 0:
        raise ValueError("--draws must be at least 1.")
    if args.fit and args.n_components:
        raise ValueError(f"--components is for a new fit, but {args.fit} is given. Leave one out.")
    _check_paths(args)
    fit = mnig.load(args.fit) if args.fit else None
    if isinstance(fit, mnig.Clusters):
        raise ValueError(f"{args.fit} is from `mnig cluster`. Imputing needs one from `mnig fit`.")
    cofactor = fit.metadata.get("arcsinh") if fit else None
    chosen = choose(args, fit, cofactor)
    results = [chosen.describe()]
    if fit is None:
        fit = _quietly_fit(chosen.X, n_components=args.n_components, missing="model", rng=args.rng)
        results.append(([str(fit)], {}))
    copies = fit.impute(chosen.X.to_numpy(), args.draws, rng=args.rng).reshape(-1, *chosen.X.shape)
    values = cofactor * np.sinh(copies) if cofactor else copies
    writing.write_filled(args.output, chosen.sheet, chosen.used, values, args.draws is not None)
    return results


def _summary(args: Namespace) -> list[Result]:
    fit = mnig.load(args.fit)
    if isinstance(fit, mnig.Clusters):
        return [_describe(fit, _clusters(fit, args), args.json)]
    table = fit.summary(args.level)
    text = table.round({"rhat": 3, "ess": 0}).to_string(float_format="{:.5g}".format)
    parameters = [text], {"parameters": _records(table.reset_index())}
    return [_describe(fit, _clusters(fit, args), args.json), parameters]


def main(argv: Sequence[str] | None = None) -> int:
    args = arguments.parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        commands = {
            "cluster": _new,
            "fit": _new,
            "predict": _predict,
            "impute": _impute,
            "summary": _summary,
        }
        results = commands[args.command](args)
        if args.json:
            print(json.dumps({k: v for _, data in results for k, v in data.items()}, indent=2))
        else:
            table_on_screen = args.command in ("predict", "impute") and not args.output
            text = "\n\n".join(paragraph for paragraphs, _ in results for paragraph in paragraphs)
            print(text, file=sys.stderr if table_on_screen else sys.stdout)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("mnig: interrupted", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error) or "out of memory"
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        print(f"mnig: error: {message}", file=sys.stderr)
        return 1
    return 0
