import tomllib

from reserving_lib import Portfolio
from reserving_lib.intake.template import FILL_IN, settings_template


def test_init_tells_the_kinds_of_file_apart_and_its_settings_work(demo, tmp_path):
    demo.as_extracted(demo.settings["data"]["extracted"]).write(tmp_path).unlink()
    text, works = settings_template([str(tmp_path / "*.csv")], tmp_path)
    (tmp_path / "reserving.toml").write_text(text)

    assert works and FILL_IN not in text
    assert set(Portfolio(settings=tmp_path / "reserving.toml").facts.rows) == set(demo.tables)


def test_init_marks_just_the_line_to_fill_in(tmp_path):
    (tmp_path / "c.csv").write_text("Schadentag,Report Date\n2020-01-05,2020-03-30\n")
    text, works = settings_template([str(tmp_path / "c.csv")], tmp_path)

    assert not works
    assert tomllib.loads(text)["claims"]["columns"] == {"accident_date": FILL_IN}


def test_init_asks_for_the_format_of_ambiguous_dates(tmp_path):
    (tmp_path / "c.csv").write_text("Loss Date,Report Date\n01/02/2020,03/04/2020\n")
    text, works = settings_template([str(tmp_path / "c.csv")], tmp_path)

    assert not works and text.count(FILL_IN) == 1 and "# date_format =" in text
