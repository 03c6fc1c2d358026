import pytest

from bids_lateral.inputs.bids.sessions import SessionOrder, session_order


def write(root, sessions=None, scans=None):
    folder = root / "sub-01"
    folder.mkdir()
    if sessions:
        rows = "".join(f"ses-{label}\t{time}\n" for label, time in zip("ab", sessions, strict=True))
        (folder / "sub-01_sessions.tsv").write_text(f"session_id\tacq_time\n{rows}")
    for label, time in zip("ab", scans or (), strict=False):
        (folder / f"ses-{label}").mkdir()
        table = f"filename\tacq_time\nanat/x.nii\tn/a\nfunc/y.nii\t{time}\n"
        (folder / f"ses-{label}/sub-01_ses-{label}_scans.tsv").write_text(table)


@pytest.mark.parametrize(
    ("sessions", "scans"),
    [
        (("2021-03-01T09:00:00", "2020-11-30T10:00:00.5Z"), None),
        (None, ("1921-03-01T09:00:00", "1920-11-30T10:00:00")),
        (("2021-03-01", "2021-03-01"), ("2021-03-01T15:00:00", "2021-03-01T09:00:00")),
    ],
)
def test_dates_give_the_order(tmp_path, sessions, scans):
    write(tmp_path, sessions, scans)
    assert session_order(tmp_path, "01", "ab") == SessionOrder(("b", "a"))


@pytest.mark.parametrize(
    ("sessions", "why"),
    [
        (("2021-03-01", "n/a"), "no acq_time"),
        (("1900-01-01T15:00:00", "1900-01-01T09:00:00"), "no acq_time"),
        (("03/01/2021", "02/02/2021"), "line 2: acq_time is '03/01/2021'"),
    ],
)
def test_without_usable_dates_the_order_is_a_guess(tmp_path, sessions, why):
    write(tmp_path, sessions)
    order = session_order(tmp_path, "01", "ab")
    assert order.sessions == ("a", "b") and "a guess" in order.guess and why in order.guess


@pytest.mark.parametrize(
    "labels", [("before", "after"), ("preop", "postop"), ("test", "retest"), ("v2", "v10")]
)
def test_the_guess_follows_the_names(tmp_path, labels):
    assert session_order(tmp_path, "01", reversed(labels)).sessions == labels
    assert session_order(tmp_path, "01", labels[:1]).guess is None
