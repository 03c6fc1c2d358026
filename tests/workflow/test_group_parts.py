"""People's columns, Hampson's published t values, and the real language maps."""

import pandas as pd
import pytest

from bids_lateral.analysis.columns import BRUMER_METHODS
from bids_lateral.analysis.group.people import Seeds
from bids_lateral.analysis.group.phenotypes import read_phenotypes, subgroup_label
from bids_lateral.analysis.group.seeds import SeedValues
from bids_lateral.analysis.group.strata import Stratum
from bids_lateral.cli.app import main
from bids_lateral.errors import InputError
from bids_lateral.outputs.connectivity import connectivity_table
from bids_lateral.outputs.files import write_tsv
from bids_lateral.outputs.group.folder import read_group
from bids_lateral.outputs.group.reference import read_placement
from bids_lateral.settings import GroupSettings, Settings
from tests.hampson_tables import T_VALUES_I, T_VALUES_II, TABLE_I, TABLE_II


def phenotypes_of(folder, values, **columns):
    labels = [f"{number:02}" for number in range(len(values))]
    lines = [f"sub-{label}\t{value}" for label, value in zip(labels, values, strict=True)]
    (folder / "participants.tsv").write_text("\n".join(["participant_id\tx", *lines]))
    return read_phenotypes(Settings(folder, folder / "out", group=GroupSettings(**columns)), labels)


@pytest.mark.parametrize(
    "values",
    [
        ["R", "Right-handed", "L", "ambidextrous", "n/a"],
        ["right", "RH", "left", "non-right", ""],
        [100, 45, -80, 40, "n/a"],
        [1, 0.45, -0.8, 0, "n/a"],
    ],
)
def test_handedness_as_labels_or_a_quotient(tmp_path, values):
    found = phenotypes_of(tmp_path, values, handedness_column="x").handedness
    assert list(found.fillna("unknown")) == ["right", "right", "not right", "not right", "unknown"]


@pytest.mark.parametrize(
    ("values", "columns", "words"),
    [
        ([0, 1, 1], {"handedness_column": "x"}, "who is right-handed"),
        ([1, 2, 1], {"handedness_column": "x"}, "who is right-handed"),
        ([31, "4O", 28], {"covariates": ("x",)}, "not a number"),
        (["Patient", "patient", "control"], {"cohort_column": "x"}, "nearly the same"),
        (range(40), {"cohort_column": "x"}, "--covariate"),
        (["n/a", "n/a"], {"behaviours": ("x",)}, "no value for anyone"),
    ],
)
def test_doubtful_columns_are_refused(tmp_path, values, columns, words):
    with pytest.raises(InputError, match=words):
        phenotypes_of(tmp_path, values, **columns)


def test_a_long_table_is_written_whole_with_each_kind_of_cell(tmp_path):
    rows = {
        "text": ["=1+1", " two\twords ", "", None, 'a "b"'],
        "number": [1 / 3, float("nan"), -1e-9, 2.0, 123456789.0],
        "whole": [1, 2, 3, 4, 123456789],
    }
    lines = [
        "'=1+1\t0.3333333\t1",
        "two words\tn/a\t2",
        "n/a\t-1e-09\t3",
        "n/a\t2\t4",
        '"a ""b"""\t1.234568e+08\t123456789',
    ]
    table = pd.DataFrame({name: cells * 4001 for name, cells in rows.items()})
    write_tsv(tmp_path / "long.tsv", table, {})
    written = (tmp_path / "long.tsv").read_text().splitlines()
    assert written == ["text\tnumber\twhole", *lines * 4001]


def test_subgroup_labels_are_safe_and_distinct():
    assert subgroup_label(["site=b,A", "group=1"]) == "group-1_site-a+b"
    awkward = ["x=../a", "x=a", "x=a!", "x=é", "x=è", "x=" + "a" * 300, "x=a+b", "x=a,b"]
    labels = [subgroup_label([condition]) for condition in awkward]
    assert len(set(labels)) == len(awkward)
    assert all(
        label.isascii() and len(label) <= 60 and not {"/", "."} & set(label) for label in labels
    )


@pytest.mark.parametrize(("rows", "published"), [(TABLE_I, T_VALUES_I), (TABLE_II, T_VALUES_II)])
def test_hampsons_t_values(rows, published):
    stratum, values = Stratum("seed", "", "", "MNI", "{}"), SeedValues()
    for number, row in enumerate(rows):
        means = [("rest", 1, row.mean_rest), ("listening", 0, row.mean_listening)]
        own = [dict(zip(("condition", "is_rest", "mean_z"), m, strict=True)) for m in means]
        values.add(f"sub-{number}", Seeds(stratum, True, connectivity_table(own), []))
    cohorts = pd.Series(None, [f"sub-{number}" for number in range(10)], object)
    tests = list(values.tests({stratum: "seed"}, cohorts))
    assert [(test["condition"], test["minus"], test["df"]) for test in tests] == [
        ("rest", None, 9),
        ("listening", None, 9),
        ("listening", "rest", 9),
    ]
    assert [test["t"] for test in tests] == pytest.approx(published, abs=0.005)


def test_language_maps_through_both_levels(real_data, tmp_path):
    study, out = real_data / "language-maps", tmp_path / "out"
    options = [
        "--statmaps",
        str(study / "derivatives" / "statmaps"),
        "--no-reports",
        "--nprocs",
        "1",
    ]
    assert main([str(study), str(out), "participant", *options]) == 0
    assert main([str(study), str(out), "group", "--no-reports"]) == 0

    rows = pd.read_csv(out / "group" / "laterality.tsv", sep="\t")
    lis = rows.query("roi == 'language' and method == 'top10'")["li"]
    assert len(lis) == 22
    assert (lis > 0).sum() >= 20
    ranks = read_group(out / "group").table("rank_correlations").query("roi == roi_b == 'language'")
    ranks = ranks[ranks["method"].isin(BRUMER_METHODS) & ranks["method_b"].isin(BRUMER_METHODS)]
    assert list(ranks["n"]) == [22] * 6
    assert (ranks["rho"] >= 0.59).all()

    one = ["--participant-label", "01", "--reference", str(out / "group" / "reference.json")]
    assert main([str(study), str(tmp_path / "new"), "participant", *options, *one]) == 0
    placed = read_placement(tmp_path / "new", "01").table
    row = placed.query("roi == 'language' and method == 'top10'").iloc[0]
    assert row["rank_percentile"] == pytest.approx(100 * (lis.rank().iloc[0] - 0.5) / 22, abs=2.3)
