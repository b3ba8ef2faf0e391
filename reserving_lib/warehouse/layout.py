"""Finds what a home holds of each kind. See docs/quarterly.md for the layout."""

from pathlib import Path

KEY = "[0-9a-f]" * 16
# The folders that are written once, each after those that it is made from.
FOLDERS = {
    "data": KEY,
    "changes": KEY,
    "snapshots": f"*/{KEY}",
    "results": f"*/*/{KEY}.*",
    "backtests": f"*/{KEY}",
}


def folders(root: Path, kind: str) -> list[Path]:
    return sorted(filter(Path.is_dir, (root / kind).glob(FOLDERS[kind])))


def publications(root: Path) -> list[Path]:
    """The oldest first."""
    return sorted(root.glob("publications/[0-9]*Z.json"))


def reports(root: Path) -> list[Path]:
    """Without a suffix: each has a page, a workbook and their hashes."""
    found = root.glob("reports/????-??-??_????????.*")
    return sorted({p.with_suffix("") for p in found if p.suffix in (".html", ".xlsx", ".json")})


def report_files(stem: Path) -> tuple[Path, Path]:
    return stem.with_suffix(".html"), stem.with_suffix(".xlsx")
