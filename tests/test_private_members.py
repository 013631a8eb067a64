"""The members of patsy and Dask that the package uses and their references do not promise.

Each has a test of the behaviour that is relied on. After an upgrade, a failure here names what changed.
"""

import ast
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest

import segstats

DOCUMENTED = {"dask.array", "dask.dataframe", "dask.delayed", "dask.distributed", "patsy.builtins"}
CHECKS = {}
TABLE = pd.DataFrame({"a": np.arange(8), "b": 0.0, "c": 0.0, "d": 0.0, "e": 0.0, "g": list("uuvvwwxx")})


def relies_on(*members):
    def register(check):
        CHECKS.update(dict.fromkeys(members, check))
        return check

    return register


@relies_on("patsy.util.SortAnythingKey")
def levels_of_mixed_types_are_sorted_as_patsy_sorts_them(folder):
    from patsy.util import SortAnythingKey

    levels = ["b", 2, "a", 1]
    (info,) = patsy.dmatrix("C(g)", {"g": levels}).design_info.factor_infos.values()
    assert tuple(sorted(levels, key=SortAnythingKey)) == info.categories


@relies_on("patsy.categorical._CategoricalBox")
def c_returns_a_box_of_data_contrast_and_levels(folder):
    box = type(patsy.builtins.C(0))([1], patsy.Sum, [1, 2])
    assert (box.data, box.contrast, box.levels) == ([1], patsy.Sum, [1, 2])
    assert vars(box) == vars(patsy.builtins.C([1], patsy.Sum, [1, 2]))


@relies_on("patsy.categorical.CategoricalSniffer")
def a_contrast_is_read_from_an_attribute_of_the_values(folder):
    values = pd.Categorical(["a", "b"])
    values.contrast = patsy.Sum
    assert patsy.dmatrix("g", {"g": values}).design_info.column_names == ["Intercept", "g[S.a]"]


@relies_on("patsy.parse_formula.parse_formula", "patsy.infix_parser.ParseNode")
def a_parse_tree_has_types_arguments_and_tokens_and_is_a_formula(folder):
    from patsy.parse_formula import parse_formula

    tree = parse_formula("y ~ (a * b:c) ** 2")
    power = tree.args[1]
    product, exponent = power.args
    assert (power.type, product.type, product.args[1].type, exponent.token.extra) == ("**", "*", ":", "2")
    assert patsy.ModelDesc.from_formula(tree).describe() == "y ~ a + b:c + a:b:c"


@relies_on("patsy.PatsyError.message")
def a_failed_factor_has_a_message_with_a_fixed_opening(folder):
    with pytest.raises(patsy.PatsyError) as caught:
        patsy.dmatrix("absent", {})
    assert caught.value.message.startswith("Error evaluating factor: NameError: name 'absent' is not defined")


@relies_on("patsy.builtins.__all__", "patsy.state.__patsy_stateful_transform__")
def every_stateful_transform_is_marked_and_known(folder):
    from segstats.data.formula.transforms import MARK, TRANSFORMS

    marked = {name for name in patsy.builtins.__all__ if hasattr(getattr(patsy.builtins, name), MARK)}
    assert marked == set(TRANSFORMS)


@relies_on("dask.dataframe.DataFrame.simplify")
def a_simplified_frame_keeps_its_partitions(folder):
    dd.from_pandas(TABLE, 4).to_parquet(folder)
    parts = dd.read_parquet(folder)[["a"]].simplify().to_delayed(optimize_graph=False)
    assert [part.compute().a.tolist() for part in parts] == [[0, 1], [2, 3], [4, 5], [6, 7]]


@relies_on("dask.dataframe.dispatch.concat")
def concat_unites_categories_in_order_of_appearance(folder):
    from dask.dataframe.dispatch import concat

    parts = [pd.DataFrame({"g": pd.Categorical([level])}) for level in "ba"]
    assert concat(parts, uniform=True).g.cat.categories.tolist() == ["b", "a"]


@relies_on("dask.dataframe.dispatch.make_meta", "dask.dataframe.utils.has_known_categories")
def an_empty_frame_tells_whether_its_categories_are_known(folder):
    from dask.dataframe.dispatch import make_meta
    from dask.dataframe.utils import has_known_categories

    frame = dd.from_pandas(TABLE.astype({"a": "category"}), 2).astype({"g": "category"})
    empty = make_meta(frame)
    assert len(empty) == 0 and has_known_categories(empty.a) and not has_known_categories(empty.g)


@relies_on("dask.base.get_scheduler")
def the_scheduler_is_none_unless_set_and_a_clients_is_its_method(folder):
    from dask.base import get_scheduler
    from dask.distributed import Client

    with dask.config.set(scheduler=None):
        assert get_scheduler() is None
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=0, **local) as client:
        assert get_scheduler().__self__ is client


@relies_on("dask.system.CPU_COUNT")
def dask_counts_the_cores(folder):
    import dask.system

    assert isinstance(dask.system.CPU_COUNT, int) and dask.system.CPU_COUNT >= 1


@relies_on("dask.local.get_async(callbacks)")
def the_fourth_of_five_callbacks_hears_of_each_task_that_ends(folder):
    ended = []
    task = dask.delayed(abs)(-1)
    dask.compute(task, callbacks=[(None, None, None, lambda key, *_: ended.append(key), None)], chunksize=1)
    assert task.key in ended


@pytest.mark.parametrize("member", CHECKS)
def test_a_private_member_behaves_as_it_did(member, tmp_path):
    with dask.config.set(scheduler="synchronous"):
        CHECKS[member](tmp_path)


def test_every_import_from_an_undocumented_module_is_listed():
    imported = set()
    for path in Path(segstats.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module not in DOCUMENTED:
                imported |= {
                    f"{node.module}.{alias.name}" for alias in node.names if "." in (node.module or "")
                }
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names} - DOCUMENTED
    private = {name for name in imported if name.startswith(("dask.", "patsy."))}
    assert private and not {name for name in private if not any(m.startswith(name) for m in CHECKS)}
